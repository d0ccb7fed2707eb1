import { expect, test } from 'vitest';
import { RULE_SETS } from '../calls.js';
import { checkAcrossCrash } from './crash.js';
import { checkLinearizable, NotLinearizable } from './linearizability.js';

const ABSENT = { outcome: 'absent' };
const GONE = { outcome: 'snapshot_gone' };
const counter = (value, ttlMs = null) => ({ outcome: 'counter', value: BigInt(value), ttlMs });
const committed = (...values) => ({ outcome: 'committed', results: values.map((v) => counter(v)) });
const ENTRY = { outcome: 'entry', value: Buffer.from('v'), ttlMs: null };

const add = (key = 'a', fields = {}) => ({ op: 'counter.increment', key, by: 1n, ...fields });
const get = (key = 'a') => ({ op: 'counter.get', key });
const READ = { op: 'cache.get', key: 'a' };

/** Times serve as both the order of events and the clock. Without `end`, the caller was killed. */
const call = (fields, start, end?, result?) => {
  return { ...fields, start, startMs: start, end, endMs: end, result };
};
const one = (operation, ...rest) => call({ kind: 'execute', operation }, ...rest);
const both = (...rest) => call({ kind: 'transact', operations: [add('a'), add('b')] }, ...rest);
const keyed = (operation, start, end?, result?, replayed = false) =>
  call({ kind: 'once', operation, idempotencyKey: 'x' }, start, end, end && { result, replayed });
const snapshot = (start, end) =>
  call({ kind: 'snapshot', ttlMs: 100 }, start, end, { outcome: 'snapshot', id: 's' });
const readAt = (key, ...rest) =>
  call({ kind: 'readAt', operation: get(key), snapshot: 's' }, ...rest);
const listAt = (start, end, ...keys) => {
  const items = keys.map((key) => ({ key, value: 1n, ttlMs: null }));
  return call({ kind: 'listAt', snapshot: 's' }, start, end, { outcome: 'page', items });
};

const FIRST = one(add(), 0, 1, counter(1));
/** It expires between 10 and 14. */
const EXPIRING = one(add('a', { ttlMs: 10 }), 0, 4, counter(1, 10));
const PUT = one({ op: 'cache.put', key: 'a', value: Buffer.from('v') }, 0, 1, {
  outcome: 'stored',
  created: true,
});
const abortedAt = (index) =>
  call({ kind: 'transact', operations: [add('a'), add('b', { max: 0n })] }, 0, 1, {
    outcome: 'aborted',
    index,
    cause: { ...counter(0), outcome: 'out_of_bounds' },
  });

/** A window of 12 ms that allows 2. */
const TAKE = { op: 'limit.take', key: 'a', ruleSet: RULE_SETS[1], cost: 1, force: false };
const PEEK = { ...TAKE, op: 'limit.peek' };
const standing = (used, resetMs, retryAfterMs) => [
  { limit: 2, used, remaining: 2 - used, resetMs, retryAfterMs },
];
const allowed = (used, resetMs) => ({
  outcome: 'limit',
  allowed: true,
  standings: standing(used, resetMs, 0),
});
const limited = (used, waitMs) => ({
  outcome: 'rate_limited',
  standings: standing(used, waitMs, waitMs),
});
/** Its window ends between 12 and 16. */
const OPENING = one(TAKE, 0, 4, allowed(1, 12));
const RESET = one({ op: 'limit.reset', key: 'a', policy: '' }, 5, 6, { outcome: 'done' });

const X = { hold: { id: 'x', ms: 10, isNamed: true } };
const LOST = { outcome: 'hold_lost' };
const HELD = { ...counter(0), held: 1n };
const SETTLE = add('a', { settle: 'x' });
/** These holds run out between 10 and 14. */
const HOLDING = one(add('a', X), 0, 4, { ...HELD, holdId: 'x' });
const LIMIT_HELD = {
  ...allowed(0, 0),
  standings: [{ ...standing(0, 0, 0)[0], remaining: 1 }],
  held: 1,
};
const LIMIT_HOLDING = one({ ...TAKE, ...X }, 0, 4, {
  ...LIMIT_HELD,
  holdId: 'x',
  holdCounts: { opened: 1, settled: 0 },
});
const LIMIT_SETTLING = one({ ...TAKE, settle: 'x' }, 5, 30, {
  ...allowed(1, 12),
  holdCounts: { opened: 0, settled: 1 },
});

// Each call is a client of its own.
const GOOD = {
  'a settle just in time': [HOLDING, one(SETTLE, 13, 20, counter(1))],
  'a hold that runs out early': [HOLDING, one(SETTLE, 9, 10, LOST)],
  "a slow settle of a limit's hold": [LIMIT_HOLDING, LIMIT_SETTLING, one(PEEK, 6, 7, LIMIT_HELD)],
  'takes up to the limit': [
    OPENING,
    one(TAKE, 5, 6, allowed(2, 9)),
    one(TAKE, 7, 7, limited(2, 8)),
  ],
  'a take in the next window': [OPENING, one(TAKE, 11, 12, allowed(1, 12))],
  'a peek after a reset': [OPENING, RESET, one(PEEK, 7, 8, allowed(0, 0))],
  'a killed take that lands': [{ ...one(TAKE, 0), killedMs: 2 }, one(PEEK, 5, 5, allowed(1, 9))],
  'overlapping calls in either order': [one(add(), 0, 5, counter(2)), one(add(), 1, 4, counter(1))],
  'a failure that changed nothing': [
    one(add(), 0, 1, { outcome: 'busy' }),
    one(get(), 2, 3, ABSENT),
  ],
  'an early expiry': [EXPIRING, one(get(), 9, 10, ABSENT)],
  'a late expiry': [EXPIRING, one(get(), 13, 15, counter(1, 1))],
  'a killed write that never lands': [one(add(), 0), one(get(), 5, 6, ABSENT)],
  'a killed write that lands late': [
    one(add(), 0),
    one(get(), 1, 2, ABSENT),
    one(get(), 5, 6, counter(1)),
  ],
  'reads on each side of a transaction': [
    both(0, 9, committed(1, 1)),
    one(get('a'), 1, 2, ABSENT),
    one(get('b'), 3, 4, counter(1)),
  ],
  'an abort that changed nothing': [abortedAt(1), one(get(), 2, 3, ABSENT)],
  'a repeat of a killed request': [keyed(add(), 0), keyed(add(), 1, 2, counter(1), true)],
  'a repeat after its idempotency record expired': [
    keyed(add(), 0, 1, counter(1)),
    keyed(add(), 60, 61, counter(2)),
  ],
  'a snapshot that keeps the past': [
    FIRST,
    snapshot(2, 3),
    one(add(), 4, 5, counter(2)),
    listAt(6, 7, 'a'),
  ],
  'a snapshot that keeps what expired since': [
    EXPIRING,
    snapshot(5, 6),
    readAt('a', 50, 51, counter(1, 6)),
  ],
  'a snapshot that expired': [snapshot(0, 1), readAt('a', 100, 101, GONE)],
};

const BAD = {
  'a settle too late': [HOLDING, one(SETTLE, 14, 20, counter(1))],
  'a hold that is lost too early': [HOLDING, one(SETTLE, 8, 9, LOST)],
  'a hold that is settled twice': [
    HOLDING,
    one(SETTLE, 5, 6, counter(1)),
    one(SETTLE, 5, 6, counter(2)),
  ],
  'a hold back from running out': [
    HOLDING,
    one(get(), 10, 10, counter(0)),
    one(get(), 11, 11, HELD),
  ],
  'a settle of a hold that a peek found run out': [
    LIMIT_HOLDING,
    LIMIT_SETTLING,
    one(PEEK, 14, 14, allowed(0, 0)),
  ],
  'two takes of one token': [OPENING, one(TAKE, 1, 3, allowed(1, 12))],
  'a refusal below the limit': [OPENING, one(TAKE, 5, 6, limited(2, 9))],
  'a window that ends early': [OPENING, one(TAKE, 10, 11, allowed(1, 12))],
  'a take that was judged at two times': [
    OPENING,
    one(PEEK, 5, 5, allowed(1, 7)),
    one(PEEK, 6, 6, allowed(1, 10)),
  ],
  'a usage that outlives its reset': [OPENING, RESET, one(PEEK, 7, 8, allowed(1, 6))],
  'a lost update': [one(add(), 0, 5, counter(1)), one(add(), 1, 4, counter(1))],
  'an order against real time': [one(add(), 0, 1, counter(2)), one(add(), 2, 3, counter(1))],
  'a stale read': [FIRST, one(get(), 2, 3, ABSENT)],
  'a failure that took effect': [
    one(add(), 0, 1, { outcome: 'busy' }),
    one(get(), 2, 3, counter(1)),
  ],
  'a torn value': [PUT, one(READ, 2, 3, { ...ENTRY, value: Buffer.from('w') })],
  'a lost entry': [PUT, one(READ, 2, 3, ABSENT)],
  'too early an expiry': [EXPIRING, one(get(), 8, 9, ABSENT)],
  'too late an expiry': [EXPIRING, one(get(), 14, 15, counter(1, 1))],
  'a wrong time to live': [EXPIRING, one(get(), 5, 6, counter(1, 10))],
  'a key back from expiry': [
    EXPIRING,
    one(get(), 10, 11, ABSENT),
    one(get(), 12, 13, counter(1, 1)),
  ],
  'a killed write that comes and goes': [
    one(add(), 0),
    one(get(), 1, 2, counter(1)),
    one(get(), 3, 4, ABSENT),
  ],
  'a killed write that lands twice': [one(add(), 0), one(get(), 1, 2, counter(2))],
  'half a transaction': [
    both(0, 9, committed(1, 1)),
    one(get('a'), 1, 2, counter(1)),
    one(get('b'), 3, 4, ABSENT),
  ],
  'half a killed transaction': [
    both(0),
    one(get('a'), 1, 2, counter(1)),
    one(get('b'), 3, 4, ABSENT),
  ],
  'an abort that left a write': [abortedAt(1), one(get(), 2, 3, counter(1))],
  'an abort at the wrong place': [abortedAt(0)],
  'a repeat that counted': [keyed(add(), 0, 1, counter(1)), keyed(add(), 2, 3, counter(2))],
  'a replay of nothing': [keyed(add(), 0, 1, counter(1), true)],
  'a replay with another result': [
    keyed(add(), 0, 1, counter(1)),
    keyed(add(), 2, 3, counter(2), true),
  ],
  'a replay for other arguments': [
    keyed(add(), 0, 1, counter(1)),
    keyed(add('a', { by: 2n }), 2, 3, counter(1), true),
  ],
  'a snapshot that sees a later write': [
    snapshot(0, 1),
    one(add(), 2, 3, counter(1)),
    readAt('a', 4, 5, counter(1)),
  ],
  'a snapshot that changes': [
    one(add(), 0, 9, counter(1)),
    snapshot(1, 2),
    readAt('a', 3, 4, ABSENT),
    readAt('a', 5, 6, counter(1)),
  ],
  'a snapshot of half a transaction': [
    both(0, 9, committed(1, 1)),
    snapshot(1, 2),
    listAt(3, 4, 'a'),
  ],
  'a key listed twice': [FIRST, snapshot(2, 3), listAt(4, 5, 'a', 'a')],
  'a snapshot that went early': [snapshot(0, 1), readAt('a', 2, 3, GONE)],
};

function check(calls, options = {}) {
  const history = calls.map((only) => [only]);
  checkLinearizable(history, { idempotencyTtlMs: 50, ...options });
}

test.each(Object.keys(GOOD))('accepts %s', (name) => {
  expect(() => check(GOOD[name])).not.toThrow();
});

test.each(Object.keys(BAD))('rejects %s', (name) => {
  expect(() => check(BAD[name])).toThrow(NotLinearizable);
});

test('lets a full cache lose an entry, but neither bring it back nor lose a counter', () => {
  const evicted = BAD['a lost entry'];
  const options = { mayEvict: true };
  check(evicted, options);
  expect(() => check([...evicted, one(READ, 4, 5, ENTRY)], options)).toThrow(NotLinearizable);
  expect(() => check(BAD['a stale read'], options)).toThrow(NotLinearizable);
});

const held = (answered) => ({ ...answered, isHeld: true });
const found = (key, result) => ({ kind: 'execute', operation: get(key), result });
const owed = (increments) => ({ kind: 'increments', result: { increments } });
const retried = (value, replayed) => keyed(add(), 0, 1, counter(value), replayed);
const ONE_UP = { a: { up: 1n, down: 0n } };

/** The calls before a crash at 10, and those after recovery. */
const SURVIVABLE = {
  'an acknowledged write that is there': [[FIRST], [found('a', counter(1)), owed(ONE_UP)]],
  'a held write that is there': [[held(FIRST)], [found('a', counter(1)), owed(ONE_UP)]],
  'a held write that is not': [[held(FIRST)], [found('a', ABSENT), owed({})]],
  'an unanswered write that is there': [[one(add(), 0)], [found('a', counter(1))]],
  'an unanswered write that is not': [[one(add(), 0)], [found('a', ABSENT)]],
  'a held read of a lost write': [
    [held(FIRST), held(one(get(), 2, 3, counter(1)))],
    [found('a', ABSENT)],
  ],
  'a retry that is replayed': [[keyed(add(), 0)], [found('a', counter(1)), retried(1, true)]],
};
const UNSURVIVABLE = {
  'an acknowledged write that is lost': [[FIRST], [found('a', ABSENT)]],
  'a lost write that a read showed': [
    [held(FIRST), one(get(), 2, 3, counter(1))],
    [found('a', ABSENT)],
  ],
  'half a transaction': [[both(0)], [found('a', counter(1)), found('b', ABSENT)]],
  'a write that appears after recovery': [
    [one(add(), 0)],
    [found('a', ABSENT), found('a', counter(1))],
  ],
  'a write without its idempotency record': [[keyed(add(), 0)], [retried(2, false)]],
  'an increment that will not be published': [[FIRST], [owed({})]],
  'a lost increment that is published': [[held(FIRST)], [found('a', ABSENT), owed(ONE_UP)]],
};

function checkCrash([before, after]) {
  const history = before.map((only) => [only]);
  checkAcrossCrash(history, { at: 10, atMs: 10 }, after);
}

test.each(Object.keys(SURVIVABLE))('across a crash, accepts %s', (name) => {
  expect(() => checkCrash(SURVIVABLE[name])).not.toThrow();
});

test.each(Object.keys(UNSURVIVABLE))('across a crash, rejects %s', (name) => {
  expect(() => checkCrash(UNSURVIVABLE[name])).toThrow(NotLinearizable);
});

const list = (start, end, ...keys) => {
  const items = keys.map((key) => ({ key, value: 1n, ttlMs: null }));
  return call({ kind: 'list' }, start, end, { outcome: 'page', items, isInOrder: true });
};
const TWO_KEYS = [FIRST, one(add('b'), 2, 3, counter(1))];

test('a live listing may show a later key without an earlier one, if it overlaps both writes', () => {
  expect(() => checkLinearizable([TWO_KEYS, [list(0, 4, 'b')]])).not.toThrow();
});

test.each([
  ['misses an acknowledged key', ['a']],
  ['has a key that nobody wrote', ['a', 'b', 'c']],
  ['repeats a key', ['a', 'a', 'b']],
  ['is out of order', ['b', 'a']],
])('a live listing that %s is refused', (_, keys) => {
  expect(() => checkLinearizable([TWO_KEYS, [list(4, 5, ...keys)]])).toThrow(NotLinearizable);
});
