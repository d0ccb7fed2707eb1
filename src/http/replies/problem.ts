import { STATUS_CODES } from 'node:http';
import { jsonMembers, type Reply, type ReplyFields, type ReplyHeaders } from './reply.js';

/** Programs branch on these codes, so none may be renamed or given another status. */
const GENERAL_STATUSES = {
  malformed_request: 400,
  invalid_url: 400,
  invalid_key: 400,
  invalid_argument: 400,
  invalid_header: 400,
  invalid_body: 400,
  invalid_line: 400,
  invalid_cursor: 400,
  incomplete_export: 400,
  hash_tag_needed: 400,
  unsupported: 400,
  unsupported_version: 400,
  unauthorized: 401,
  read_only: 403,
  out_of_scope: 403,
  cross_site: 403,
  host_not_allowed: 403,
  not_found: 404,
  unknown_route: 404,
  unknown_worker: 404,
  method_not_allowed: 405,
  request_timeout: 408,
  aborted: 409,
  hold_lost: 409,
  stale_sequence: 409,
  retry_too_late: 409,
  snapshot_gone: 410,
  precondition_failed: 412,
  too_large: 413,
  reply_too_large: 413,
  unsupported_media_type: 415,
  expectation_failed: 417,
  idempotency_mismatch: 422,
  headers_too_large: 431,
  internal_error: 500,
  no_snapshots: 501,
  busy: 503,
  contended: 503,
  idempotency_full: 503,
  limits_full: 503,
  too_many_holds: 503,
  clocks_disagree: 503,
  too_many_snapshots: 503,
  not_ready: 503,
  store_unavailable: 503,
  outcome_unknown: 503,
  out_of_memory: 507,
  disk_full: 507,
} as const;

/** A key space adds the union of its own codes under its name, by declaration merging. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface SpaceProblemCodes {}

export type ProblemCode =
  keyof typeof GENERAL_STATUSES | SpaceProblemCodes[keyof SpaceProblemCodes];

/** The key spaces' codes are added when the routes are put together, before any request. */
export const STATUS_BY_CODE = { ...GENERAL_STATUSES } as Record<ProblemCode, number>;

export function addProblemCodes(statuses: Readonly<Record<string, number>>): void {
  Object.assign(STATUS_BY_CODE, statuses);
}

/** The refusals that more memory would have prevented. */
export const MEMORY_PROBLEMS = ['out_of_memory', 'idempotency_full', 'limits_full'] as const;
export type MemoryProblem = (typeof MEMORY_PROBLEMS)[number];

export function isMemoryProblem(code: string): code is MemoryProblem {
  return (MEMORY_PROBLEMS as readonly string[]).includes(code);
}

/** An RFC 9457 problem. Plain data: misses and refused increments are common, and need no stack. */
export interface Problem {
  code: ProblemCode;
  /** Names what is wrong and how to fix it. */
  detail: string;
  fields?: ReplyFields;
  headers?: ReplyHeaders;
}

/** Thrown by whatever finds a request unacceptable, to end it with that problem. */
export class Refusal extends Error {
  readonly problem: Problem;

  constructor(code: ProblemCode, detail: string, more?: Pick<Problem, 'fields' | 'headers'>) {
    super(detail);
    this.problem = { code, detail, ...more };
  }
}

export function problemFields(
  { code, detail, fields }: Problem,
  status: number = STATUS_BY_CODE[code],
): ReplyFields {
  return { status, title: STATUS_CODES[status], code, detail, ...fields };
}

export function problemReply(
  problem: Problem,
  status: number = STATUS_BY_CODE[problem.code],
): Reply {
  return {
    status,
    headers: { 'content-type': 'application/problem+json', ...problem.headers },
    body: `{${jsonMembers(problemFields(problem, status))}}`,
    code: problem.code,
  };
}
