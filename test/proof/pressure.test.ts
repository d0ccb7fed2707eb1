import { afterEach, beforeEach, expect, test } from 'vitest';
import { DEFAULT_IDEMPOTENCY_TTL_MS } from '../../src/store/bounds.js';
import { openEmbedded } from '../support/embedded.js';
import { walkAll } from '../support/store-walks.js';
import { runAtomically, runInSession, runOnce } from '../support/runs.js';

const MEMORY_BYTES = 2 ** 20;
const HOUR_MS = 3_600_000;

let store, clock, close;
beforeEach(() => void ({ store, clock, close } = openEmbedded({ memoryBytes: MEMORY_BYTES })));
afterEach(() => close());

const increment = (key) => ({ op: 'counter.increment', key, by: 1n });
const add = (key) => store.execute(increment(key));
const put = (key) => store.execute({ op: 'cache.put', key, value: Buffer.alloc(1000, key) });
const keys = (count, prefix = 'key') => Array.from({ length: count }, (_, at) => prefix + at);
const usedBytes = () => store.stats().memory.usedBytes;

test('idempotency records fill half the heap, and none is dropped to make room', () => {
  const once = (id) => runOnce(store, increment('a'), `id${id}`);
  let count = 0;
  while (once(count).result.outcome === 'counter') count++;
  expect(once(count).result).toEqual({ outcome: 'idempotency_full' });
  expect(usedBytes() / store.state.heap.capacityBytes).toBeCloseTo(0.5, 2);

  for (const key of keys(2000)) expect(put(key).outcome).toBe('stored');
  expect(keys(count).filter((_, id) => !once(id).replayed)).toEqual([]);
  expect(add('a').value).toBe(BigInt(count + 1));
  clock.advance(DEFAULT_IDEMPOTENCY_TTL_MS);
  expect(once(count)).toMatchObject({ result: { outcome: 'counter' }, replayed: false });
});

test('forgotten snapshots cannot fill the heap', () => {
  const ids = [];
  for (let round = 1n; round <= 12n; round++) {
    ids.push(store.takeSnapshot(HOUR_MS).id);
    expect(keys(3000).filter((key) => add(key).value !== round)).toEqual([]);
  }
  const readAt = (id) => store.readAt({ op: 'counter.get', key: 'key0' }, id);
  expect(readAt(ids[1])).toEqual({ outcome: 'snapshot_gone' });
  expect(readAt(ids.at(-1)).value).toBe(11n);
});

test('a forgotten snapshot of deleted counters gives way to new ones', () => {
  let count = 0;
  while (add(`old${count}`).outcome === 'counter') count++;
  store.takeSnapshot(HOUR_MS);
  const remove = (key) => store.execute({ op: 'counter.delete', key });
  expect(keys(count, 'old').filter((key) => remove(key).value !== 1n)).toEqual([]);
  expect(keys(Math.floor(count * 0.9)).filter((key) => add(key).value !== 1n)).toEqual([]);
});

test('a snapshot can be dumped while a full cache evicts', async () => {
  for (const key of keys(500)) add(key);
  for (const key of keys(2000)) put(key);
  const { evictions } = store.stats().totals;
  const { id: snapshot } = store.takeSnapshot(HOUR_MS);
  let written = 0;
  const write = async () => {
    for (let count = 0; count < 20; count++, written++) {
      expect(put(`new${written}`).outcome).toBe('stored');
      add(`key${written % 500}`);
    }
  };
  const entries = await walkAll(store, 'dump', { space: 'cache', snapshot }, write);
  const counters = await walkAll(store, 'dump', { space: 'counters', snapshot }, write);

  expect(store.stats().totals.evictions).toBeGreaterThan(evictions + 1000);
  expect(counters.map(({ value }) => value)).toEqual(Array(500).fill(1n));
  expect(entries.length).toBeGreaterThan(100);
  const isRight = ({ key, value }) =>
    key.startsWith('key') && value.equals(Buffer.alloc(1000, key));
  expect(entries.filter((entry) => !isRight(entry))).toEqual([]);
});

test.each(['release', 'expiry'])("a snapshot's memory returns after its %s", (end) => {
  const writeAll = () => keys(200).forEach((key) => [add(key), put(key)]);
  writeAll();
  const beforeBytes = usedBytes();
  const { id } = store.takeSnapshot(10_000);
  expect(usedBytes()).toBe(beforeBytes);
  for (let round = 0; round < 5; round++) writeAll();
  // Until the sweep, a key also holds the record that its latest write replaced.
  expect(usedBytes() / beforeBytes).toBeLessThan(3.3);
  clock.advance(2000);
  expect(usedBytes() / beforeBytes).toBeGreaterThan(1.9);
  expect(usedBytes() / beforeBytes).toBeLessThan(2.3);

  if (end === 'release') store.releaseSnapshot(id);
  clock.advance(end === 'release' ? 2000 : 10_000);
  // Rewritten records may be spread over holes, which costs a few words each.
  expect(usedBytes() / beforeBytes).toBeCloseTo(1, 1);
  expect(store.state.spaces.map((space) => space.historyBytes())).toEqual([0, 0, 0, 0, 0]);
});

test('in a heap full of counters, keyed writes to them work until idempotency records have to expire', () => {
  const increment = (key) => ({ op: 'counter.increment', key, by: 1n });
  let count = 0;
  while (store.execute(increment(`k${count}`)).outcome === 'counter') count++;
  const keyed = (operation, key) => runOnce(store, operation, key).result.outcome;
  expect(keyed(increment('a-new-counter'), 'new')).toBe('out_of_memory');
  expect(keyed({ op: 'counter.delete', key: 'k1' }, 'delete')).toBe('counter');

  let applied = 0;
  while (keyed(increment('k0'), `step:${applied}`) === 'counter') applied++;
  expect(applied).toBeGreaterThan(50);
  expect(keyed(increment('k0'), 'later')).toBe('idempotency_full');
  clock.advance(125_000);
  expect(keyed(increment('k0'), 'later')).toBe('counter');
  expect(store.execute({ op: 'counter.get', key: 'k0' }).value).toBe(BigInt(applied + 2));
});

test('in a heap that is nearly full of counters, many new ones at once are not told to try again', () => {
  let count = 0;
  while (add(`k${count}`).outcome === 'counter') count++;
  for (const key of keys(40, 'k')) store.execute({ op: 'counter.delete', key });
  const operations = [increment('k50'), ...keys(127, 'new').map(increment)];
  expect(runAtomically(store, operations)).toEqual({ outcome: 'out_of_memory' });

  const request = { session: 'one', sequence: 1, fingerprint: 1 };
  const outcomes = runInSession(store, operations, request).map(({ result }) => result.outcome);
  expect([...new Set(outcomes)]).toEqual(['counter', 'out_of_memory']);
  expect(add('k50').value).toBe(3n);
});
