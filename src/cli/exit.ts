import { getSystemErrorMap } from 'node:util';
import { ConnectionError, TallycacheError } from '../client/index.js';
import { UsageError } from '../config/usage-error.js';
import { PersistError } from '../persist/persist-error.js';
import { StartupError } from '../runtime/startup-error.js';

export const EXIT = {
  failure: 1,
  usage: 2,
  absent: 3,
  heldBack: 4,
  noAnswer: 5,
  /** What a shell reports for a program that SIGPIPE ended. */
  closedPipe: 141,
};

const EXIT_BY_CODE: Record<string, number | undefined> = {
  invalid_argument: EXIT.usage,
  invalid_key: EXIT.usage,
  out_of_bounds: EXIT.heldBack,
};

/** Ends a command with a message of one line. */
export class Failure extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode = EXIT.failure) {
    super(message);
    this.exitCode = exitCode;
  }
}

/** Gives `undefined` for a fault of the program, which should keep its stack. */
export function exitCodeOf(error: unknown): number | undefined {
  if (error instanceof Failure) return error.exitCode;
  if (error instanceof UsageError) return EXIT.usage;
  if (error instanceof ConnectionError) return EXIT.noAnswer;
  if (error instanceof TallycacheError) return EXIT_BY_CODE[error.code] ?? EXIT.failure;
  return error instanceof StartupError || error instanceof PersistError ? EXIT.failure : undefined;
}

/** Turns a system error into the failure "cannot `action`: cause". Other errors stay as they are. */
export function cannot(action: string, error: unknown): unknown {
  const cause = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
  return cause ? new Failure(`cannot ${action}: ${cause}`) : error;
}
