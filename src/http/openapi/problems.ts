/** Which problems a route can answer with, and what a problem looks like. */
import { type ProblemCode, STATUS_BY_CODE } from '../replies/problem.js';
import type { Route } from '../route.js';
import { LIMIT_REPLY_FIELDS, TTL_MS, VALUE } from './replies.js';
import { about, COUNT, oneOfTexts, record, TEXT } from './shapes.js';

const ALL_CODES = Object.keys(STATUS_BY_CODE) as ProblemCode[];

/** The transport and the dispatcher give these, before any handler runs. */
const OF_ANY_REQUEST: readonly ProblemCode[] = [
  'malformed_request',
  'invalid_url',
  'invalid_argument',
  'invalid_body',
  'request_timeout',
  'too_large',
  'unsupported_media_type',
  'expectation_failed',
  'headers_too_large',
  'internal_error',
  'busy',
];

export const PROBLEM = record(
  {
    status: { type: 'integer' },
    title: TEXT,
    code: about(TEXT, 'Stable: branch on this.'),
    detail: about(TEXT, 'What is wrong and how to fix it. The wording may change.'),
  },
  {
    value: about(VALUE, "The counter's value, after a refused increment or a failed condition."),
    ttlMs: TTL_MS,
    ...LIMIT_REPLY_FIELDS,
    applied: about(COUNT, 'How many lines or keys, from the start, took effect.'),
    deleted: about(COUNT, 'How many keys were deleted before it stopped.'),
    line: about(COUNT, 'The line at fault, from 1.'),
    index: about(COUNT, 'The op at fault, from 0.'),
    cause: about(oneOfTexts(...ALL_CODES), 'The problem of the op that aborted a batch.'),
  },
);

export function problemsByStatus(route: Route): Map<number, ProblemCode[]> {
  const possible = new Set([...OF_ANY_REQUEST, ...implied(route), ...route.problems]);
  const byStatus = new Map<number, ProblemCode[]>();
  for (const code of ALL_CODES.filter((code) => possible.has(code))) {
    const status = STATUS_BY_CODE[code];
    byStatus.set(status, [...(byStatus.get(status) ?? []), code]);
  }
  return byStatus;
}

function implied({ access, method, path, guards, fields, isForProxies }: Route): ProblemCode[] {
  if (isForProxies) return ['unauthorized', 'read_only', 'out_of_scope'];
  const codes: ProblemCode[] = [];
  if (access !== 'public')
    codes.push('unauthorized', 'out_of_scope', 'cross_site', 'host_not_allowed');
  if (access === 'write') codes.push('read_only');
  if (method !== 'GET') codes.push('unsupported', 'invalid_header', 'retry_too_late');
  if (path.includes('{')) codes.push('invalid_key');
  if ('session' in fields) codes.push('stale_sequence', 'idempotency_mismatch', 'idempotency_full');
  for (const guard of guards) {
    codes.push('invalid_header');
    if (guard === 'idempotency-key') codes.push('idempotency_mismatch', 'idempotency_full');
    else codes.push('precondition_failed');
  }
  return codes;
}
