/**
 * The model, for when instants are known only roughly. A record's `window` is the earliest and the
 * latest time at which it can expire, and narrows with all that calls report of it. Each hold of
 * a counter has a window too.
 */
import { step } from '../../support/store-model.js';
import { applyToLimits } from './limits.js';

/** Stands in for an expiry that the model is to carry over. */
const KEPT = Number.MAX_SAFE_INTEGER;

export const windowAfter = ({ startMs, endMs }, ttlMs) => [startMs + ttlMs, endMs + ttlMs];

/**
 * Each way in which `names` can be live or gone when `call` takes effect. Time only ever has to be
 * late enough, so each way takes the earliest instant that it allows.
 */
export function instantsOf(state, names, call, isEvictable) {
  let ways = [{ nowMs: Math.max(state.nowMs, call.startMs), records: state.records }];
  const present = [...new Set(names)].filter((name) => state.records[name] !== undefined);
  for (const name of present) {
    const goneAtMs = isEvictable(name) ? -Infinity : state.records[name].window?.[0];
    if (goneAtMs === undefined) continue;
    const gone = ways.map(({ nowMs, records }) => ({
      nowMs: Math.max(nowMs, goneAtMs),
      records: { ...records, [name]: undefined },
    }));
    ways = [...gone, ...ways];
  }
  for (const name of present) ways = ways.flatMap((way) => withHoldsRunOut(way, name));
  return ways.flatMap(({ nowMs, records: chosen }) => {
    if (nowMs > call.endMs) return [];
    const lasting = (it) => lastingPast(it, nowMs);
    const records = { ...chosen };
    for (const name of present.filter((it) => records[it])) {
      const record = lasting(records[name]);
      const holds = record?.holds?.map(lasting);
      if (record === undefined || holds?.includes(undefined)) return [];
      records[name] = holds ? { ...record, holds } : record;
    }
    return [{ ...state, nowMs, records }];
  });
}

/** A record or a hold that is still there at `nowMs`, or nothing if it cannot be. */
function lastingPast(it, nowMs) {
  if (!it.window) return it;
  const window = overlap(it.window, [nowMs + 1, Infinity]);
  return window && { ...it, window };
}

/** A way for each set of the counter's holds that may have run out. */
function withHoldsRunOut(way, name) {
  let ways = [way];
  for (const { id, window } of way.records[name]?.holds ?? []) {
    const gone = ways.map(({ nowMs, records }) => {
      const holds = records[name].holds.filter((hold) => hold.id !== id);
      const record = { ...records[name], holds };
      return { nowMs: Math.max(nowMs, window[0]), records: { ...records, [name]: record } };
    });
    ways = [...gone, ...ways];
  }
  return ways;
}

/** One operation on a live record, or on none. Nothing if `actual` cannot be its result. */
export function applyOne(record, operation, actual, call) {
  if (operation.op.startsWith('limit.')) return applyToLimits(record, operation, actual, call);
  const before = record && {
    ...record,
    expiresAtMs: record.window ? KEPT : Infinity,
    holds: record.holds?.map((hold) => ({ ...hold, untilMs: KEPT })),
  };
  const { state, result } = step(before, operation, 0);
  let window = record?.window;
  if (actual?.hidesTtl) {
    // A plain GET of an entry does not give its time to live to the millisecond.
    if (!isAlike(result, { ...actual, ttlMs: result.ttlMs })) return undefined;
  } else if (actual !== undefined) {
    if (!isAlike(result, actual)) return undefined;
    if (result.ttlMs === KEPT) {
      window = overlap(window, windowAfter(call, actual.ttlMs));
      if (window === undefined || actual.ttlMs < 1) return undefined;
    } else if (result.ttlMs !== actual.ttlMs) return undefined;
  }
  if (state === undefined) return { record: undefined, result };
  const { value, content, expiresAtMs } = state;
  if (expiresAtMs === Infinity) window = undefined;
  else if (expiresAtMs !== KEPT) window = windowAfter(call, expiresAtMs);
  const holds = state.holds
    ?.map(({ id, amount, untilMs, window: kept }) => {
      return { id, amount, window: kept ?? windowAfter(call, untilMs) };
    })
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  return { record: { value, content, window, holds }, result };
}

const EXACT_FIELDS = ['outcome', 'value', 'created', 'held', 'holdId'];

export function isAlike(expected, actual) {
  return (
    EXACT_FIELDS.every((field) => expected[field] === actual[field]) &&
    (expected.ttlMs === null) === (actual.ttlMs === null)
  );
}

function overlap(one, other) {
  const window = [Math.max(one[0], other[0]), Math.min(one[1], other[1])];
  return window[0] <= window[1] ? window : undefined;
}
