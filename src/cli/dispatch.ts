/**
 * The `tallycache` command. `serve` runs the service, and the `commands` talk to a running one.
 */
import { createRequire } from 'node:module';
import { quoteName, UsageError } from '../config/usage-error.js';
import { printable } from '../runtime/log/terminal.js';
import { COMMANDS } from './commands/index.js';
import { runCommand } from './commands/run.js';
import { EXIT, exitCodeOf } from './exit.js';
import { commandHelp, commandsHelp, RECOVER_HELP, serveHelp } from './help.js';
import { onReloadSignal } from './signals.js';

function asksForHelp(args: string[]): boolean {
  const flags = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  return flags.includes('--help') || flags.includes('-h');
}

async function run([name, ...args]: string[]): Promise<void> {
  const command = COMMANDS.find((candidate) => candidate.name === name);
  if (name === undefined) {
    process.stderr.write(commandsHelp());
    process.exitCode = EXIT.usage;
  } else if (name === 'help' && args.length > 0) {
    await run([args[0], '--help']);
  } else if (name === 'help' || asksForHelp([name])) {
    process.stdout.write(commandsHelp());
  } else if (name === '--version') {
    const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
    process.stdout.write(`${version}\n`);
  } else if (command) {
    if (asksForHelp(args)) process.stdout.write(commandHelp(command));
    else await runCommand(command, args, process.env);
  } else if (name === 'recover') {
    if (asksForHelp(args)) process.stdout.write(RECOVER_HELP);
    else await (await import('./recover.js')).recover(args);
  } else if (name !== 'serve') {
    throw new UsageError(`unknown command ${quoteName(name)}; see tallycache --help`);
  } else if (asksForHelp(args)) {
    process.stdout.write(serveHelp());
  } else {
    // A SIGHUP during start-up must not end the process. It needs no reload: the files are not read
    // yet.
    onReloadSignal(() => {});
    // The other commands start sooner for not loading the service.
    const { serve } = await import('./serve.js');
    await serve(args);
  }
}

// A reader may leave, as `head` does. A write that matters looks at its own outcome.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

try {
  await run(process.argv.slice(2));
} catch (error) {
  process.exitCode = exitCodeOf(error);
  if (process.exitCode === undefined) throw error;
  process.stderr.write(`tallycache: ${printable((error as Error).message)}\n`);
}
