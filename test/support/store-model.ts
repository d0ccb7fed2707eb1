/**
 * What a store must do, as a pure state machine. Keys do not affect each other, so a state is that
 * of one key in one key space, and `undefined` while there is nothing.
 */
import { covers, HOLD_LOST, holdIdOf, listHolds, MAX_HOLDS, openAt } from './hold-model.js';
import { reportOf, sumOf } from './hold-model.js';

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

const REFUSALS = [
  ...['out_of_bounds', 'overflow', 'precondition_failed'],
  ...['rate_limited', 'cost_too_high', 'hold_lost'],
];

/** Such a result aborts a transaction. */
export const isRefusal = ({ outcome }) => REFUSALS.includes(outcome);

const expiry = (ttlMs, nowMs) => nowMs + (ttlMs ?? Infinity);
const ttlOf = ({ expiresAtMs }, nowMs) => (expiresAtMs === Infinity ? null : expiresAtMs - nowMs);
const matches = (entry, match) =>
  entry !== undefined && (match === '*' || match.includes(entry.etag));

const heldBy = (holds) => holds.length > 0 && { held: sumOf(holds) };

function report(counter, nowMs, outcome = 'counter') {
  if (!counter) return ABSENT;
  const { value, holds } = counter;
  return { outcome, value, ttlMs: ttlOf(counter, nowMs), ...heldBy(openAt(holds, nowMs)) };
}

/** The counter's item in a listing, but for its key. */
export function listCounter(counter, nowMs) {
  if (!(nowMs < counter?.expiresAtMs)) return undefined;
  const holds = openAt(counter.holds, nowMs);
  return {
    value: counter.value,
    ttlMs: ttlOf(counter, nowMs),
    ...heldBy(holds),
    ...listHolds(holds, nowMs, ({ amount }) => ({ by: amount })),
  };
}

const isInRange = (value) => BigInt.asIntN(64, value) === value;
const sumOfSign = (holds, sign) => sumOf(holds.filter(({ amount }) => amount * sign > 0n));

function increment(counter, operation, nowMs) {
  const { by, ttlMs, min, max, hold, settle, force } = operation;
  const before = counter ?? { value: 0n, expiresAtMs: Infinity, holds: [] };
  const refusal = (outcome) => [counter, report(before, nowMs, outcome)];
  const open = openAt(before.holds, nowMs);
  const own = open.find(({ id }) => id === holdIdOf(operation));
  const holds = open.filter((other) => other !== own);
  if (settle !== undefined && own === undefined && !force) return [counter, HOLD_LOST];

  if (!covers(own, by) && by !== 0n) {
    // Where the value would be, if all the holds of this sign were settled in full.
    const reach = before.value + by + sumOfSign(holds, by);
    if (by > 0n ? reach > (max ?? reach) : reach < (min ?? reach)) return refusal('out_of_bounds');
    if (!isInRange(reach)) return refusal('overflow');
  }
  const value = hold ? before.value : before.value + by;
  if (hold) holds.push({ id: hold.id, amount: by, untilMs: nowMs + hold.ms });
  if (holds.length > MAX_HOLDS) return [counter, { outcome: 'too_many_holds' }];
  const expiresAtMs = before.expiresAtMs === Infinity ? expiry(ttlMs, nowMs) : before.expiresAtMs;
  const next = { value, expiresAtMs, holds };
  return [next, { ...report(next, nowMs), ...reportOf(operation, own) }];
}

const RULES = {
  'counter.get': (counter, _, nowMs) => [counter, report(counter, nowMs)],

  'counter.delete': (counter, _, nowMs) => [undefined, report(counter, nowMs)],

  'counter.increment': increment,

  'counter.set'(counter, { value, ttlMs, expect }, nowMs) {
    const before = counter?.value ?? 0n;
    const holds = openAt(counter?.holds ?? [], nowMs);
    if ((expect ?? before) !== before)
      return [counter, { ...PRECONDITION_FAILED, value: before, ...heldBy(holds) }];
    if (![1n, -1n].every((sign) => isInRange(value + sumOfSign(holds, sign))))
      return [counter, report(counter, nowMs, 'overflow')];
    const next = { value, expiresAtMs: expiry(ttlMs, nowMs), holds };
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
