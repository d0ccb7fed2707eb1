/** The base of the errors that a call can end in. Branch on `code`. */
export class TallycacheError extends Error {
  override name = 'TallycacheError';
  readonly code: string;

  constructor(code: string, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** An error as the service sends it. Which optional fields it has depends on `code`. */
export interface Problem {
  status: number;
  code: string;
  detail: string;
  /** The counter that a bound or a condition left as it was. */
  value?: bigint;
  ttlMs?: number | null;
  /** The sum of the open holds: a bigint for a counter, and a number for a limit. */
  held?: bigint | number;
  /** The op of a batch that is at fault. */
  index?: number;
  /** The code of the error that aborted a batch. */
  cause?: string;
  line?: number;
  applied?: number;
  deleted?: number;
  /** Of the limit that refused an op of a batch. */
  remaining?: number;
  resetMs?: number;
  retryAfterMs?: number;
}

/** The service refused. Nothing changed, unless `problem` has `applied` or `deleted`. */
export class ServiceError extends TallycacheError {
  override name = 'ServiceError';
  readonly status: number;
  readonly problem: Problem;
  readonly retryAfterMs: number | undefined;

  constructor(problem: Problem, retryAfterMs?: number) {
    super(problem.code, problem.detail);
    this.status = problem.status;
    this.problem = problem;
    this.retryAfterMs = retryAfterMs;
  }
}

/** No usable answer came. A write may have taken effect, unless `code` is `unreachable`. */
export class ConnectionError extends TallycacheError {
  override name = 'ConnectionError';
  declare readonly code: 'unreachable' | 'connection_lost' | 'unexpected_reply' | 'timeout';
}

export class TimeoutError extends ConnectionError {
  override name = 'TimeoutError';

  constructor(timeoutMs: number) {
    super('timeout', `The service did not answer within ${timeoutMs} ms.`);
  }
}

export function invalid(name: string, expected: string): TallycacheError {
  return new TallycacheError('invalid_argument', `"${name}" must be ${expected}.`);
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof TallycacheError && error.code === code;
}

/** Turns the error of an absent key into `undefined`. */
export function absent(error: unknown): undefined {
  if (!hasCode(error, 'not_found')) throw error;
  return undefined;
}
