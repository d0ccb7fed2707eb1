import { expect, onTestFinished, test } from 'vitest';
import { joinEmbeddedStore, openEmbeddedHost } from '../../../../src/spaces/embedded.js';
import { MAX_SEQUENCE, MAX_TRANSACTION_OPS } from '../../../../src/store/bounds.js';
import { bulkIncrementsOf } from '../../../support/bulk-increments.js';
import { openEmbedded } from '../../../support/embedded.js';
import { runAtomically, runInSession } from '../../../support/runs.js';
import { add, numbered } from '../../../support/store-sessions.js';

const MIB = 2 ** 20;
const times = (length, make) => Array.from({ length }, (_, n) => make(n));
const outcomesOf = (replies) => replies.map(({ result }) => result.outcome);
const put = (key, bytes) => ({ op: 'cache.put', key, value: Buffer.alloc(bytes) });

function open(options) {
  const opened = openEmbedded({ memoryBytes: MIB, ...options });
  onTestFinished(opened.close);
  return opened;
}

/** With counters from `k0` on. */
function fill(store) {
  for (let n = 0; store.execute(add(`k${n}`)).outcome === 'counter';) n++;
}

test('memory follows the sessions, not their requests, and comes back when they end', () => {
  const { store, clock } = open();
  const { idempotency } = store.state.byName;
  const usedAfter = (from, to) => {
    for (let sequence = from; sequence < to; sequence++)
      runInSession(store, [add('a')], numbered(sequence, { session: `s${sequence % 4}` }));
    return idempotency.usedBytes();
  };
  store.execute(add('a', 100_000n));
  expect(usedAfter(10_100, 30_000)).toBe(usedAfter(30_000, 30_004));
  expect([idempotency.size(), store.execute(add('a', 0n)).value]).toEqual([4, 119_904n]);
  clock.advance(300_000);
  expect(idempotency.size()).toBe(0);
});

test('in a full heap only new counters are refused, and a repeat is told the same', () => {
  const { store } = open();
  fill(store);
  const isNew = (n) => n % 50 === 1;
  const operations = times(MAX_TRANSACTION_OPS, (n) => add(isNew(n) ? `new${n}` : `k${n}`));
  const first = runInSession(store, operations, numbered(1));
  expect(outcomesOf(first)).toEqual(
    times(MAX_TRANSACTION_OPS, (n) => (isNew(n) ? 'out_of_memory' : 'counter')),
  );

  const deletes = times(MAX_TRANSACTION_OPS, (n) => ({ op: 'counter.delete', key: `k${n + 200}` }));
  const deleted = runInSession(store, deletes, numbered(1, { session: 'other' }));
  expect(outcomesOf(deleted)).toEqual(times(MAX_TRANSACTION_OPS, () => 'counter'));
  expect(runInSession(store, operations, numbered(1))).toEqual(
    first.map(({ result }) => ({ result, replayed: true })),
  );
});

test('counted lines stop in a full heap, and a repeat goes on once there is room', () => {
  const { store } = open();
  fill(store);
  const lines = bulkIncrementsOf(['k0', 'k0', 'new', 'k0']);
  const count = () => store.incrementMany(lines, numbered(1, { offset: 0 }));
  expect(count()).toEqual({ applied: 2, cause: { outcome: 'out_of_memory' } });
  for (let n = 1; n < 500; n++) store.execute({ op: 'counter.delete', key: `k${n}` });
  expect(count()).toEqual({ applied: 4 });
  expect(store.execute(add('k0', 0n)).value).toBe(4n);
});

test.each([
  ['the limit of entries', { maxEntries: 5 }, 10],
  ['the heap', {}, 20_000],
])('puts that together pass %s all succeed, as they would one by one', (_, options, bytes) => {
  const { store } = open(options);
  runInSession(store, [add('a')], numbered(1));
  for (const sequence of [2, 3]) {
    const puts = times(MAX_TRANSACTION_OPS, (n) => put(`${sequence}:${n}`, bytes));
    const replies = runInSession(store, puts, numbered(sequence));
    expect(outcomesOf(replies)).toEqual(puts.map(() => 'stored'));
    expect(store.stats().entries).toBeLessThanOrEqual(options.maxEntries ?? MIB / bytes);
  }
});

test('records that grow take no more than half the heap', () => {
  const { store } = open();
  const sessions = times(20, (n) => `s${n}`);
  for (const session of sessions) runInSession(store, [add('a')], numbered(1, { session }));
  store.execute(put('e', 30_000));
  const outcomes = sessions.map(
    (session) =>
      runAtomically(store, [{ op: 'cache.get', key: 'e' }], numbered(2, { session })).outcome,
  );
  expect(new Set(outcomes)).toEqual(new Set(['committed', 'idempotency_full']));
  expect(store.state.byName.idempotency.usedBytes()).toBeLessThan(MIB / 2);
  const [{ result }] = runInSession(store, [add('a')], numbered(3, { session: 's0' }));
  expect(result.value).toBe(21n);
});

test.each([
  ['an earlier request', -1, { result: { value: 3n }, replayed: false }, 3n],
  ['a copy', 0, { result: { value: 2n }, replayed: true }, 2n],
  ['a later request', 1, { result: { outcome: 'stale_sequence' } }, 2n],
])('%s commits on another thread after a request has read the record', (_, ahead, reply, value) => {
  const host = openEmbeddedHost({ memoryBytes: 8 * MIB, workers: 2 });
  onTestFinished(() => host.close());
  const sequence = MAX_SEQUENCE - 1;
  const rival = joinEmbeddedStore(host.handleFor(1));
  const overtakes = [];
  // A transaction begins by reading the clock.
  const now = () => (overtakes.pop()?.(), Date.now());
  const store = joinEmbeddedStore(host.handleFor(0), { now });
  runInSession(rival, [add('a')], numbered(1));
  overtakes.push(() => runInSession(rival, [add('a')], numbered(sequence + ahead)));
  expect(runInSession(store, [add('a')], numbered(sequence))).toMatchObject([reply]);
  expect(rival.execute({ op: 'counter.get', key: 'a' }).value).toBe(value);
});

test('the record stays as it is stored', () => {
  const { store } = open();
  runInSession(store, [add('a', 5n), add('a', 1n, { max: 5n })], numbered(7, { fingerprint: 9 }));
  expect(store.dump({ space: 'idempotency', prefix: '', limit: 9 }).items).toMatchObject([
    {
      key: 's:one',
      text: '[7,9,2,["5",null],{"outcome":"out_of_bounds","value":"5","ttlMs":null}]',
    },
  ]);
});
