import { createHash } from 'node:crypto';
import { inspect, isDeepStrictEqual } from 'node:util';
import { isFailure } from '../../../src/store/results.js';
import { operationsOf } from '../leak-bound.js';
import { EMPTY, readsOf, successors } from './specification.js';

const MAX_STATES = 500_000;

export class NotLinearizable extends Error {}

/**
 * Throws unless some order of the calls, true to real time, gives their results on the model.
 *
 * A history holds one list of calls for each client. `start` and `end` order the calls of all
 * clients, and `startMs` and `endMs` are the store's clock at those moments. A client's last call
 * may have no result: it then took effect at any time after its start, or never. A call that
 * `isHeld` may have had no effect either, whatever its result.
 */
export function checkLinearizable(history, options = {}) {
  const clients = withListingsAsReads(history).map((calls) =>
    calls.filter(mayHaveEffect).map(simplified),
  );
  const all = clients.flat();
  for (const call of all) if (call.kind === 'snapshot') call.reads = readsOf(call.result?.id, all);
  const stack = [{ places: clients.map(() => 0), state: EMPTY, depth: 0 }];
  const seen = new Set();
  let furthest = stack[0];

  for (let node; (node = stack.pop());) {
    const { places, state, depth } = node;
    const heads = clients.map((calls, client) => calls[places[client]]);
    const firstEnd = Math.min(...heads.map((call) => call?.end ?? Infinity));
    if (firstEnd === Infinity) return;
    if (depth > furthest.depth) furthest = node;

    heads.forEach((call, client) => {
      if (call === undefined || call.start > firstEnd) return;
      const nextPlaces = places.with(client, places[client] + 1);
      const ifLost = call.isHeld ? [state] : [];
      for (const next of [...ifLost, ...successors(state, call, options)]) {
        const name = JSON.stringify([nextPlaces, next], withBigInts);
        if (seen.has(name)) continue;
        seen.add(name);
        stack.push({ places: nextPlaces, state: next, depth: depth + 1 });
      }
    });
    if (seen.size > MAX_STATES) throw new RangeError('The history is too tangled to check');
  }
  const stuck = {
    state: furthest.state,
    nextCalls: clients.flatMap((calls, client) => calls[furthest.places[client]] ?? []),
  };
  const details = inspect(stuck, { depth: 8, breakLength: 160 });
  throw new NotLinearizable(`No order explains more than ${furthest.depth} calls: ${details}`);
}

/**
 * A live listing is no snapshot. It reads each counter at some moment of the call, and one that it
 * leaves out was absent at such a moment. So each key's reads become a client of their own.
 */
function withListingsAsReads(history) {
  const isListing = ({ kind }) => kind === 'list';
  const all = history.flat();
  const pages = all.flatMap(({ result }) => (result?.outcome === 'page' ? [result] : []));
  pages.forEach(checkOrder);
  if (!all.some(isListing)) return history;
  const named = [...all.flatMap(operationsOf), ...pages.flatMap(({ items }) => items)];
  const keys = [...new Set(named.map(({ key }) => key))];
  const asRead = (call, key) => {
    const item = call.result.items.find((listed) => listed.key === key);
    const result = item ? { outcome: 'counter', ...item } : { outcome: 'absent' };
    return { ...call, kind: 'execute', operation: { op: 'counter.get', key }, result };
  };
  return history.flatMap((calls) => {
    const listings = calls.filter((call) => isListing(call) && call.result);
    const reads = keys.map((key) => listings.map((call) => asRead(call, key)));
    return [calls.filter((call) => !isListing(call)), ...reads];
  });
}

function checkOrder({ items, isInOrder }) {
  const keys = items.map(({ key }) => key);
  const distinct = [...new Set(keys)];
  if (isInOrder) distinct.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  if (!isDeepStrictEqual(keys, distinct))
    throw new NotLinearizable(`A listing repeats a key, or is out of order: ${inspect(keys)}`);
}

const withBigInts = (_, value) => (typeof value === 'bigint' ? `${value}n` : value);

/** A failure promises that nothing changed. A mismatch also shows an idempotency record. */
function mayHaveEffect({ kind, result }) {
  if (['sweep', 'reclaim', 'cut', 'collect', 'index'].includes(kind)) return false;
  if (result === undefined) return true;
  const answer = result.result ?? result;
  return !isFailure(answer) || answer.outcome === 'idempotency_mismatch';
}

function simplified(call) {
  return { end: Infinity, endMs: Infinity, ...withDigests(call) };
}

/** Short names for values keep states cheap to compare. */
function withDigests(data) {
  if (data instanceof Uint8Array) return createHash('sha1').update(data).digest('base64url');
  if (Array.isArray(data)) return data.map(withDigests);
  if (typeof data !== 'object' || data === null || data instanceof Map) return data;
  const given = Object.entries(data).filter(([, part]) => part !== undefined);
  return Object.fromEntries(given.map(([name, part]) => [name, withDigests(part)]));
}
