import type { CounterOperation } from '../../store/operations.js';
import type { ResultByOperation } from '../../store/results.js';
import { INCREMENT_FIELDS, SET_FIELDS, toIncrement, toSet } from '../input/operations.js';
import { counterFields, problemOf } from '../outcomes.js';
import { problemReply } from '../problem.js';
import { jsonReply, type Reply } from '../reply.js';
import { andThen, defineRoute } from '../route.js';

type CounterResult = ResultByOperation[CounterOperation['op']];

export const counterRoutes = [
  defineRoute({
    name: 'POST /v1/counters/{key}',
    summary: 'Add to a counter',
    access: 'write',
    fields: INCREMENT_FIELDS,
    handle: ({ key, args }, { store }) =>
      andThen(store.execute(toIncrement(key, args)), counterReply),
  }),
  defineRoute({
    name: 'GET /v1/counters/{key}',
    summary: 'Read a counter',
    access: 'read',
    fields: {},
    handle: ({ key, headers }, { store }) =>
      andThen(store.execute({ op: 'counter.get', key }), (result) =>
        readReply(result, headers.accept),
      ),
  }),
  defineRoute({
    name: 'PUT /v1/counters/{key}',
    summary: 'Set a counter',
    access: 'write',
    fields: SET_FIELDS,
    handle: ({ key, args }, { store }) => andThen(store.execute(toSet(key, args)), counterReply),
  }),
  defineRoute({
    name: 'DELETE /v1/counters/{key}',
    summary: 'Delete a counter and get its last value',
    access: 'write',
    fields: {},
    handle: ({ key }, { store }) =>
      andThen(store.execute({ op: 'counter.delete', key }), counterReply),
  }),
];

function counterReply(result: CounterResult): Reply {
  return result.outcome === 'counter'
    ? jsonReply(counterFields(result))
    : problemReply(problemOf(result));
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
