#!/usr/bin/env node
import { createRequire } from 'node:module';
import { PersistError } from '../persist/persist-error.js';
import { StartupError } from '../runtime/startup-error.js';
import { COMMANDS_HELP, serveHelp } from './help.js';
import { serve } from './serve.js';
import { quoteName, UsageError } from './usage-error.js';

const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;

function isHelpFlag(argument: string): boolean {
  return argument === '--help' || argument === '-h';
}

async function run([command, ...args]: string[]): Promise<void> {
  if (command === undefined) {
    process.stderr.write(COMMANDS_HELP);
    process.exitCode = EXIT_USAGE;
  } else if (command === 'help' || isHelpFlag(command)) {
    process.stdout.write(COMMANDS_HELP);
  } else if (command === '--version') {
    const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
    process.stdout.write(`${version}\n`);
  } else if (command !== 'serve') {
    throw new UsageError(`unknown command ${quoteName(command)}; see tallycache --help`);
  } else if (args.some(isHelpFlag)) {
    process.stdout.write(serveHelp());
  } else {
    await serve(args);
  }
}

try {
  await run(process.argv.slice(2));
} catch (error) {
  const isForUser =
    error instanceof UsageError || error instanceof StartupError || error instanceof PersistError;
  if (!isForUser) throw error;
  process.stderr.write(`tallycache: ${error.message}\n`);
  process.exitCode = error instanceof UsageError ? EXIT_USAGE : EXIT_FAILURE;
}
