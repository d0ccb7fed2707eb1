/** Which problems a route can answer with, and what a problem looks like. */
import type { JsonSchema } from '../input/fields.js';
import type { HttpSpace } from '../key-spaces.js';
import { type ProblemCode, STATUS_BY_CODE } from '../replies/problem.js';
import type { Route } from '../route.js';
import { about, COUNT, mergeProperties, oneOfTexts, record, TEXT } from './shapes.js';

const allCodes = (): ProblemCode[] => Object.keys(STATUS_BY_CODE) as ProblemCode[];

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

export function problemSchema(spaces: readonly HttpSpace[]): JsonSchema {
  return record(
    {
      status: { type: 'integer' },
      title: TEXT,
      code: about(TEXT, 'Stable: branch on this.'),
      detail: about(TEXT, 'What is wrong and how to fix it. The wording may change.'),
    },
    {
      ...mergeProperties(spaces.map(({ problemFields }) => problemFields)),
      applied: about(COUNT, 'How many lines or keys, from the start, took effect.'),
      deleted: about(COUNT, 'How many keys were deleted before it stopped.'),
      line: about(COUNT, 'The line at fault, from 1.'),
      index: about(COUNT, 'The op at fault, from 0.'),
      prefix: about(TEXT, "The token's prefix, if the route is about the whole service."),
      cause: about(oneOfTexts(...allCodes()), 'The problem of the op that aborted a batch.'),
    },
  );
}

export function problemsByStatus(route: Route): Map<number, ProblemCode[]> {
  const possible = new Set([...OF_ANY_REQUEST, ...implied(route), ...route.problems]);
  const byStatus = new Map<number, ProblemCode[]>();
  for (const code of allCodes().filter((code) => possible.has(code))) {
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
