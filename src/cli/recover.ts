import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from '../config/usage-error.js';
import { DataFolder } from '../persist/data-folder.js';
import { type Repair, repairLog } from '../persist/log/repair.js';
import { FolderInUse } from '../persist/persist-error.js';
import { SAVE_FILE } from '../persist/records.js';
import { Outbox } from '../publish/outbox.js';
import { printable } from '../runtime/log/terminal.js';
import { SPACES } from '../spaces/index.js';
import { plural } from './commands/output.js';
import { Failure } from './exit.js';

/** Cuts a damaged write log at its first fault, while the service is stopped. */
export async function recover(args: string[]): Promise<void> {
  const operands = args[0] === '--' ? args.slice(1) : args;
  if (operands.length !== 1 || (operands === args && args[0].startsWith('-'))) {
    throw new UsageError(
      'recover takes the data folder and nothing else; see tallycache recover --help',
    );
  }
  const [path] = operands;
  if (!existsSync(join(path, SAVE_FILE))) {
    throw new Failure(
      `there is no ${SAVE_FILE} in ${JSON.stringify(path)}; give the path of the service's data folder`,
    );
  }
  const folder = await DataFolder.open(path).catch((error: unknown) => {
    throw error instanceof FolderInUse ? new FolderInUse(path, 'stop it first') : error;
  });
  try {
    // Throws if it is damaged, and then no cut would let the service start.
    new Outbox(folder).read();
    const repair = repairLog(folder, SPACES);
    const lines = repair ? describe(repair) : ['Nothing is damaged, and nothing was changed.'];
    process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
  } finally {
    await folder.close();
  }
}

function describe({ file, position, keptUntilMs, copies, lost }: Repair): string[] {
  const time = (ms: number): string => new Date(ms).toISOString();
  const later = `${plural(lost.frames, 'frame')} that could still be read, with ${plural(lost.writes, 'write')}`;
  return [
    `Cut the log at byte ${position} of ${file}. The service can start again.`,
    `Kept: everything up to ${time(keptUntilMs)}.`,
    lost.untilMs === undefined
      ? 'Lost: every write after that.'
      : `Lost: every write after that, up to ${time(lost.untilMs)}: the damaged part, and ${later}.`,
    ...(lost.keys.size > 0
      ? [`Among the keys: ${[...lost.keys].map((key) => JSON.stringify(key)).join(', ')}`]
      : []),
    'Sinks may have been sent lost increments, and may get kept ones again under new ids.',
    `The files as they were: ${copies.join(', ')}`,
  ];
}
