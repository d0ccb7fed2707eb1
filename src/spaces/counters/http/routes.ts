import type { AppContext, Monitor } from '../../../http/context.js';
import { SNAPSHOT_FIELDS } from '../../../http/input/kinds.js';
import { SESSION_FIELDS, writeOnce } from '../../../http/input/session.js';
import { READ_PROBLEMS, STORE_PROBLEMS } from '../../../http/openapi/shapes.js';
import { markReplayed } from '../../../http/replies/outcomes.js';
import { problemReply } from '../../../http/replies/problem.js';
import { JSON_HEADERS, jsonReply, type Reply } from '../../../http/replies/reply.js';
import { andThen, defineRoute, type RouteRequest } from '../../../http/route.js';
import type { HoldCounts, HoldReport } from '../../../store/holds.js';
import type { Result, ResultByOperation } from '../../../store/key-spaces.js';
import type { SnapshotGone } from '../../../store/results.js';
import type { Awaitable } from '../../../store/store.js';
import { digitsOf } from '../../../text/digits.js';
import type { CounterOperation } from '../operations.js';
import { INCREMENT_FIELDS, SET_FIELDS, toIncrement, toSet } from './arguments.js';
import { COUNTER, COUNTER_OR_DIGITS, INCREMENT_PROBLEMS, problemOfCounter } from './replies.js';

type CounterResult = ResultByOperation[CounterOperation['op']] | SnapshotGone;

declare module '../../../http/context.js' {
  interface Monitor {
    /** Not for a repeat that got the first result. Those of a take are counted with the take. */
    recordHolds(space: 'counters' | 'limits', counts: HoldCounts): void;
  }
}

export const counterRoutes = [
  defineRoute({
    name: 'POST /v1/counters/{key}',
    summary: 'Add to a counter',
    access: 'write',
    isOnFastLane: true,
    fields: { ...INCREMENT_FIELDS, ...SESSION_FIELDS },
    guards: ['idempotency-key'],
    replies: { 200: COUNTER },
    problems: [...INCREMENT_PROBLEMS, 'out_of_bounds', 'hold_lost', 'too_many_holds'],
    handle: (request, context) => write(toIncrement(request.key, request.args), request, context),
  }),
  defineRoute({
    name: 'GET /v1/counters/{key}',
    summary: 'Read a counter',
    access: 'read',
    isOnFastLane: true,
    fields: SNAPSHOT_FIELDS,
    replies: { 200: COUNTER_OR_DIGITS },
    problems: ['not_found', ...READ_PROBLEMS],
    handle({ key, args: { snapshot }, headers }, { store }) {
      const get = { op: 'counter.get', key } as const;
      const read = snapshot === undefined ? store.execute(get) : store.readAt(get, snapshot);
      return andThen(read, (result) => readReply(result, headers.accept));
    },
  }),
  defineRoute({
    name: 'PUT /v1/counters/{key}',
    summary: 'Set a counter',
    access: 'write',
    fields: { ...SET_FIELDS, ...SESSION_FIELDS },
    guards: ['idempotency-key'],
    replies: { 200: COUNTER },
    problems: [...STORE_PROBLEMS, 'precondition_failed', 'overflow'],
    handle: (request, context) => write(toSet(request.key, request.args), request, context),
  }),
  defineRoute({
    name: 'DELETE /v1/counters/{key}',
    summary: 'Delete a counter and get its last value',
    access: 'write',
    fields: SESSION_FIELDS,
    guards: ['idempotency-key'],
    replies: { 200: COUNTER },
    problems: [...STORE_PROBLEMS, 'not_found'],
    handle: (request, context) =>
      write({ op: 'counter.delete', key: request.key }, request, context),
  }),
];

function write(
  operation: CounterOperation,
  request: RouteRequest<typeof SESSION_FIELDS>,
  { store, monitor }: AppContext,
): Awaitable<Reply> {
  return writeOnce(operation, request, store, (result, replayed) => {
    if (!replayed) recordHolds(operation, result, monitor);
    return markReplayed(counterReply(result, operation), replayed);
  });
}

export function recordHolds(_: CounterOperation, result: Result, monitor: Monitor): void {
  const { holdCounts } = result as HoldReport;
  if (holdCounts !== undefined) monitor.recordHolds('counters', holdCounts);
}

function counterReply(result: CounterResult, operation?: CounterOperation): Reply {
  if (result.outcome !== 'counter') return problemReply(problemOfCounter(result, operation));
  const { value, ttlMs, held, holdId } = result;
  if (held !== undefined) return jsonReply({ value, ttlMs, held, holdId });
  return {
    status: 200,
    headers: JSON_HEADERS,
    body: `{"value":${digitsOf(value)},"ttlMs":${ttlMs}}`,
  };
}

function readReply(result: CounterResult, accept: string | undefined): Reply {
  const reply: Reply =
    result.outcome === 'counter' && prefersText(accept)
      ? { status: 200, headers: { 'content-type': 'text/plain' }, body: String(result.value) }
      : counterReply(result);
  return { ...reply, headers: { ...reply.headers, vary: 'accept' } };
}

/** JSON wins a tie: axios, for one, lists both types in every request. */
function prefersText(accept = ''): boolean {
  return weight(accept, 'text/plain') > weight(accept, 'application/json');
}

function weight(accept: string, mediaType: string): number {
  const range = accept
    .toLowerCase()
    .split(',')
    .find((range) => range.split(';')[0].trim() === mediaType);
  return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
}
