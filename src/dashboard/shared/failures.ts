/** How a request can fail, and the words in which the user is told. */

/** The numbers among its fields come as digits. */
export interface Problem {
  code?: string;
  detail?: string;
  [field: string]: unknown;
}

/** No reply came from the service. */
export class Unreachable extends Error {
  readonly isTimeout: boolean;

  constructor(isTimeout = false) {
    super();
    this.isTimeout = isTimeout;
  }
}

/** The reply was an error. It has no code if a proxy made it. */
export class Refused extends Error {
  readonly status: number;
  readonly code: string | undefined;
  readonly problem: Problem;

  constructor(status: number, problem: Problem) {
    super(problem.detail);
    this.status = status;
    this.code = problem.code;
    this.problem = problem;
  }
}

const WORDS_BY_CODE: Record<string, string | undefined> = {
  unauthorized: 'The service does not accept this token.',
  read_only: 'This token may only read. Sign in with one that may write.',
  out_of_scope: 'This token does not reach that key. Sign in with one that does.',
  cross_site: 'The service takes this page for another site’s. Check the proxy in front of it.',
  host_not_allowed:
    'The service has no token, so it answers only at localhost or an IP address. Use one of those, or start it with --token.',
  not_found: 'This key does not exist. It may have expired, or been deleted.',
  precondition_failed: 'The key has changed meanwhile.',
  overflow: 'The result would not fit in a counter.',
  headers_too_large: 'That is too long to look up.',
  too_many_groups: 'There are too many groups to rank. Narrow the pattern, or sort by name.',
  internal_error: 'Something went wrong inside the service. Its log has the cause.',
  busy: 'The service is too busy just now.',
  contended: 'Others kept changing this key.',
  not_ready: 'The service is starting or stopping.',
  outcome_unknown: 'Redis did not confirm the change.',
  out_of_memory: 'The service’s memory is full.',
  idempotency_full: 'The service’s memory is full.',
  limits_full: 'The service has no room for another limit.',
  disk_full: 'The service’s disk is full.',
};

/** Whole sentences, for anything that a request, or the reading of its reply, may throw. */
export function explain(error: unknown): string {
  if (error instanceof Unreachable)
    return error.isTimeout
      ? 'The service took too long to answer.'
      : 'The service does not answer.';
  if (!(error instanceof Refused))
    return 'The reply could not be read. A proxy may have answered in the service’s place.';
  const { code, status, message } = error;
  if (code === undefined)
    return `A proxy in front of the service turned the request down (status ${status}).`;
  if (code === 'store_unavailable') return `The service cannot use its store. ${message}`;
  return WORDS_BY_CODE[code] ?? `The service did not accept that. ${message}`;
}

/** Whether a write that failed in this way may still have taken effect. */
export function mayHaveApplied(error: unknown): boolean {
  if (!(error instanceof Refused)) return true;
  if (error.code === undefined) return error.status >= 500;
  return ['outcome_unknown', 'internal_error', 'retry_too_late'].includes(error.code);
}

/** Whether the same request may succeed a little later. */
export function isTemporary(error: unknown): boolean {
  return !(error instanceof Refused) || error.status >= 500 || error.status === 429;
}
