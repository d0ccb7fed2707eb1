/** The commands that copy keys out of a service and into one: `export` and `import`. */
import { randomBytes } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { StringDecoder } from 'node:string_decoder';
import { createGzip } from 'node:zlib';
import { ConnectionError, ServiceError } from '../../client/index.js';
import { quote } from '../../config/usage-error.js';
import { printableLines } from '../../runtime/log/terminal.js';
import { LINE_FEED } from '../../text/lines.js';
import { cannot, EXIT, Failure } from '../exit.js';
import { watchInterrupts } from '../signals.js';
import { CHARSET, type Command, PREFIX, PROGRESS } from './command.js';
import { CHARSET_HINT, Input, readCharset } from './input.js';
import { plural, print, Progress } from './output.js';

/** The header and the trailer. */
const LINES_WITHOUT_KEY = 2;

export const exportCommand: Command = {
  name: 'export',
  operands: '[FILE]',
  summary: 'write counters, entries and limits of one instant to a file or standard output',
  details: `FILE appears, or is replaced, only once the export is complete.
A name that ends in .gz gets gzip.`,
  example: 'tallycache export backup.jsonl',
  flags: { prefix: PREFIX, progress: PROGRESS },
  async run({ client, operands: [path = '-'], flags, report }) {
    if (path === '-' || path === '/dev/stdout') {
      return toStandardOutput(client.export({ prefix: flags.prefix }));
    }
    const signal = watchInterrupts();
    const progress = new Progress(flags.progress);
    let exported = -LINES_WITHOUT_KEY;
    async function* chunks(): AsyncGenerator<Uint8Array> {
      let bytes = 0;
      for await (const chunk of client.export({ prefix: flags.prefix, signal })) {
        for (let at = -1; (at = chunk.indexOf(LINE_FEED, at + 1)) >= 0;) exported++;
        progress.show('exporting', (bytes += chunk.length));
        yield chunk;
      }
    }
    try {
      await writeWhole(path, (file) =>
        path.endsWith('.gz') ? pipeline(chunks, createGzip(), file) : pipeline(chunks, file),
      );
    } catch (error) {
      throw cannot(`write ${quote(path)}`, error);
    } finally {
      progress.end();
    }
    await report({ exported }, `exported ${plural(exported, 'key')}\n`);
  },
};

async function toStandardOutput(chunks: AsyncIterable<Uint8Array>): Promise<void> {
  const decoder = process.stdout.isTTY ? new StringDecoder() : undefined;
  for await (const chunk of chunks) {
    if (await print(decoder ? printableLines(decoder.write(Buffer.from(chunk))) : chunk)) continue;
    process.exitCode = EXIT.closedPipe;
    return;
  }
}

/** Writes beside `path` and renames, so that a failure leaves what was there before. */
async function writeWhole(path: string, write: (file: Writable) => Promise<void>): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // A device or a named pipe must not be replaced by a file.
  if (existing && !existing.isFile()) return write(createWriteStream(path));

  const target = existing ? await realpath(path) : path;
  const partial = join(dirname(target), `.tallycache-${randomBytes(6).toString('hex')}.partial`);
  const file = await open(partial, 'wx', existing ? 0o600 : 0o666);
  try {
    await write(createWriteStream(partial, { flags: 'r+' }));
    if (existing) await file.chmod(existing.mode);
    await file.sync();
    await rename(partial, target);
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}

export const importCommand: Command = {
  name: 'import',
  operands: '[FILE]',
  summary: 'load an export from a file or standard input',
  details: `Overwrites the keys in the export and leaves the others. The input may be gzip.
It stops at the first fault, and is safe to run again.`,
  example: 'tallycache import backup.jsonl',
  flags: { charset: CHARSET, progress: PROGRESS },
  async run({ client, operands: [path], flags, report }) {
    const charset = readCharset(flags.charset);
    const input = new Input(path);
    const progress = new Progress(flags.progress);
    async function* chunks(): AsyncGenerator<Buffer> {
      for await (const chunk of input.chunks()) {
        progress.show('importing', input.bytesRead, input.totalBytes);
        yield chunk;
      }
    }
    try {
      const applied = await client.import(chunks(), { charset }).finally(() => progress.end());
      await report({ applied }, `imported ${plural(applied, 'key')}\n`);
    } catch (error) {
      if (error instanceof ConnectionError && error.code !== 'unreachable') {
        await report({ error: { code: error.code, detail: error.message } }, '');
        const advice = 'Some keys may have been imported; it is safe to run this again.';
        throw new Failure(`${error.message} ${advice}`, EXIT.noAnswer);
      }
      if (!(error instanceof ServiceError) || error.problem.line === undefined) throw error;
      const { line, applied = 0 } = error.problem;
      await report({ applied, error: error.problem }, '');
      const cause = error.message
        .replace(/^Stopped at line \d+;[^.]*\. /, '')
        .replace(/(not valid UTF-8; save it as UTF-8)\.$/, `$1, ${CHARSET_HINT}.`);
      const account = `Imported ${plural(applied, 'key')} before that line.`;
      throw new Failure(`${input.name} line ${line}: ${cause} ${account}`);
    } finally {
      input.close();
    }
  },
};
