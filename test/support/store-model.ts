/**
 * What a store must do, as a pure state machine. Keys do not affect each other, so a state is that
 * of one key in one key space, and `undefined` while there is nothing.
 */

const ABSENT = { outcome: 'absent' };
const DONE = { outcome: 'done' };
const PRECONDITION_FAILED = { outcome: 'precondition_failed' };

/** Operations with the same name here act on the same state. */
export function stateName({ op, key }) {
  return `${op.split('.')[0]}:${key}`;
}

/** Returns `{ state, result }`. ETags are the store's to choose: `newEtag` is what a put gets. */
export function step(state, operation, nowMs, newEtag?) {
  const live = state !== undefined && nowMs < state.expiresAtMs ? state : undefined;
  const [next, result] = RULES[operation.op](live, operation, nowMs, newEtag);
  return { state: next, result };
}

/** Such a result aborts a transaction. */
export function isRefusal({ outcome }) {
  return ['out_of_bounds', 'overflow', 'precondition_failed'].includes(outcome);
}

const expiry = (ttlMs, nowMs) => nowMs + (ttlMs ?? Infinity);
const ttlOf = ({ expiresAtMs }, nowMs) => (expiresAtMs === Infinity ? null : expiresAtMs - nowMs);
const matches = (entry, match) =>
  entry !== undefined && (match === '*' || match.includes(entry.etag));

function report(counter, nowMs, outcome = 'counter') {
  return counter ? { outcome, value: counter.value, ttlMs: ttlOf(counter, nowMs) } : ABSENT;
}

const RULES = {
  'counter.get': (counter, _, nowMs) => [counter, report(counter, nowMs)],

  'counter.delete': (counter, _, nowMs) => [undefined, report(counter, nowMs)],

  'counter.increment'(counter, { by, ttlMs, min, max }, nowMs) {
    const before = counter ?? { value: 0n, expiresAtMs: Infinity };
    const value = before.value + by;
    if ((by > 0n && value > (max ?? value)) || (by < 0n && value < (min ?? value))) {
      return [counter, report(before, nowMs, 'out_of_bounds')];
    }
    if (BigInt.asIntN(64, value) !== value) return [counter, report(before, nowMs, 'overflow')];
    const expiresAtMs = before.expiresAtMs === Infinity ? expiry(ttlMs, nowMs) : before.expiresAtMs;
    const next = { value, expiresAtMs };
    return [next, report(next, nowMs)];
  },

  'counter.set'(counter, { value, ttlMs, expect }, nowMs) {
    const before = counter?.value ?? 0n;
    if ((expect ?? before) !== before) return [counter, { ...PRECONDITION_FAILED, value: before }];
    const next = { value, expiresAtMs: expiry(ttlMs, nowMs) };
    return [next, report(next, nowMs)];
  },

  'cache.get'(entry, _, nowMs) {
    if (!entry) return [entry, ABSENT];
    const { content, etag } = entry;
    return [entry, { outcome: 'entry', ...content, etag, ttlMs: ttlOf(entry, nowMs) }];
  },

  'cache.put'(entry, operation, nowMs, etag) {
    const { value, contentType, contentEncoding, ttlMs, ifMatch, ifNoneMatch } = operation;
    if ((ifMatch && !matches(entry, ifMatch)) || (ifNoneMatch && matches(entry, ifNoneMatch))) {
      return [entry, PRECONDITION_FAILED];
    }
    const content = { value, contentType, contentEncoding };
    const next = { content, etag, expiresAtMs: expiry(ttlMs, nowMs) };
    return [next, { outcome: 'stored', created: !entry, etag }];
  },

  'cache.touch': (entry, { ttlMs }, nowMs) =>
    entry ? [{ ...entry, expiresAtMs: expiry(ttlMs, nowMs) }, DONE] : [entry, ABSENT],

  'cache.delete'(entry, { ifMatch }) {
    if (ifMatch && !matches(entry, ifMatch)) return [entry, PRECONDITION_FAILED];
    return [undefined, entry ? DONE : ABSENT];
  },
};
