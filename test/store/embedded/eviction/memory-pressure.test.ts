import { afterEach, describe, expect, test } from 'vitest';
import { joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { runAtomically } from '../../../support/runs.js';
import { expectSound, HEAP_BYTES, KB, keys, openCache } from './support.js';

let cache;
afterEach(() => expectSound(cache.store));

function fillWithCounters() {
  let count = 0;
  while (cache.increment(`${'c'.repeat(200)}${count}`) === 'counter') count++;
  return keys('c'.repeat(200), count);
}

describe('a full heap', () => {
  test.each([100, 100 * KB, 1500 * KB, 3300 * KB])('takes every value of %i bytes', (bytes) => {
    cache = openCache();
    cache.fill('small', 5000, 1000);
    cache.fill('new', Math.ceil(HEAP_BYTES / (bytes + 50)), bytes);
    expect(cache.store.stats().memory.usedBytes).toBeGreaterThan(0.7 * HEAP_BYTES);
  });

  test('replaces a value of over half the heap without evicting the rest', () => {
    cache = openCache();
    cache.fill('k', 500, 1000);
    for (let i = 0; i < 3; i++) cache.fill('same', 1, 2500 * KB);
    expect(cache.countPresent('k', 500)).toBe(500);
  });

  test('keeps an entry whose conditional replacement cannot stand beside it', () => {
    cache = openCache();
    cache.fill('same', 1, 2500 * KB);
    expect(cache.put('same0', 2500 * KB, { ifMatch: '*' })).toBe('out_of_memory');
    const touch = { op: 'cache.touch', key: 'same0', ttlMs: 1000 };
    expect(cache.store.execute(touch).outcome).toBe('out_of_memory');
    expect(cache.countPresent('same', 1)).toBe(1);
  });

  test('evicts nothing for a transaction that could never fit', () => {
    cache = openCache();
    cache.fill('k', 2000, 1000);
    const value = Buffer.alloc(500 * KB);
    const puts = keys('big', 10).map((key) => ({ op: 'cache.put', key, value }));
    expect(runAtomically(cache.store, puts).outcome).toBe('out_of_memory');
    expect(cache.evictions()).toBe(0);
  });

  test('says so when the holes between counters are too small for a new key', () => {
    cache = openCache();
    let count = 0;
    while (cache.increment(`k${count}`) === 'counter') count++;
    for (let i = 0; i < count; i += 2) cache.store.execute({ op: 'counter.delete', key: `k${i}` });
    let outcome = 'counter';
    for (let i = 0; outcome === 'counter'; i++) outcome = cache.increment(`a-longer-key-name-${i}`);
    expect(outcome).toBe('out_of_memory');
    expect(cache.increment('k1')).toBe('counter');
  });

  test('takes keys of the greatest length', () => {
    cache = openCache();
    const prefix = 'é'.repeat(510);
    cache.fill(prefix, 8000, 10);
    expect(cache.evictions()).toBeGreaterThan(4000);
    expect(cache.countPresent(prefix, 8000)).toBe(8000 - cache.evictions());
  });

  test('evicts nothing for a value that could never fit, or for a failed condition', () => {
    cache = openCache();
    cache.fill('k', 5000, 1000);
    cache.fill('held', 1, 1000);
    const before = cache.evictions();
    expect(cache.put('huge', HEAP_BYTES)).toBe('out_of_memory');
    expect(cache.put('held0', 500 * KB, { ifNoneMatch: '*' })).toBe('precondition_failed');
    expect(cache.put('absent', 500 * KB, { ifMatch: '*' })).toBe('precondition_failed');
    expect(cache.put('absent', 500 * KB, { lease: 'x' })).toBe('lease_lost');
    expect(cache.evictions()).toBe(before);
  });

  test('does not evict the entry that a conditional put or a touch is about', () => {
    cache = openCache();
    cache.fill('k', 5000, 1000);
    cache.fill('mine', 1, 1000 * KB);
    expect(cache.outcome({ op: 'cache.touch', key: 'mine0', ttlMs: 1000 })).toBe('done');
    expect(cache.put('mine0', 2000 * KB, { ifMatch: '*' })).toBe('stored');
  });

  test('is busy while a stuck thread holds memory back, and recovers with it', () => {
    cache = openCache();
    const stuck = joinEmbeddedStore({ ...cache.handle, thread: 0 }).state.heap;
    cache.fill('k', 40, 100 * KB);
    stuck.pin();
    expect(cache.put('new', 1000 * KB)).toBe('busy');
    stuck.unpin();
    expect(cache.put('new', 1000 * KB)).toBe('stored');
  });

  test('forgets the reservation of a dead thread once it is replaced', () => {
    cache = openCache();
    const join = () => joinEmbeddedStore({ ...cache.handle, thread: 0 });
    join().state.budget.reservations.reserve(HEAP_BYTES);
    join();
    expect(cache.put('new', 100)).toBe('stored');
  });
});

describe('counters', () => {
  test('push the cache out, and then can still be incremented and deleted', () => {
    cache = openCache();
    cache.fill('k', 5000, 1000);
    const counters = fillWithCounters();
    expect(cache.store.stats()).toMatchObject({ entries: 0, counters: counters.length });
    expect(cache.put('k', 1000)).toBe('out_of_memory');
    const increment = (key) => cache.store.execute({ op: 'counter.increment', key, by: 1n }).value;
    expect(new Set(counters.map(increment))).toEqual(new Set([2n]));
    const remove = (key) => cache.store.execute({ op: 'counter.delete', key }).value;
    expect(new Set(counters.map(remove))).toEqual(new Set([2n]));
    expect(cache.put('k', 3000 * KB)).toBe('stored');
  });

  test('that fill the heap refuse new keys without a sweep, even beside a write under way', () => {
    cache = openCache();
    const counters = fillWithCounters();
    const { account } = joinEmbeddedStore({ ...cache.handle, thread: 0 }).state.byName.counters.map;
    const draft = account.allocate(200, 4);
    cache.store.state.budget.limitBytes += 200 * 4;
    for (let i = 0; i < 20; i++)
      expect(cache.increment(`${counters[0]}+${i}`)).toBe('out_of_memory');
    const { spaces, byName } = cache.store.state;
    expect(cache.store.pressure.reclaimer.sweepers[spaces.indexOf(byName.counters)].visited).toBe(
      0,
    );
    account.discard(draft);
  });
});

describe('leases', () => {
  const lease = (key) => cache.store.execute({ op: 'lease.acquire', key, holdMs: 5000 }).lease;
  function leaseStale(key, bytes) {
    cache.put(key, bytes, { ttlMs: 1, staleMs: 1e9 });
    cache.clock.ms++;
    return lease(key);
  }

  test.each([undefined, 10])('outlast any eviction (maxEntries %s)', (maxEntries) => {
    cache = openCache({ maxEntries });
    const held = { bare: lease('bare'), stale: leaseStale('stale', 1000) };
    cache.fill('k', 10_000, 1000);
    for (const [key, id] of Object.entries(held)) {
      expect(cache.put(key, 10, { lease: id })).toBe('stored');
    }
  });

  test.each([undefined, 1])('hold their room only while live (maxEntries %s)', (maxEntries) => {
    cache = openCache({ maxEntries });
    leaseStale('stale', 1500 * KB);
    expect(cache.put('new', 2500 * KB)).toBe('out_of_memory');
    cache.clock.ms += 5000;
    expect(cache.put('new', 2500 * KB)).toBe('stored');
  });
});

test.each([1, 2, 10])('maxEntries %i is filled and never passed', (maxEntries) => {
  cache = openCache({ maxEntries });
  for (let i = 0; i < 500; i++) {
    const key = `k${i % 37}`;
    expect(cache.put(key, 10)).toBe('stored');
    if (i % 3 === 0) expect(cache.has(key)).toBe(true);
    expect(cache.store.stats().entries).toBe(Math.min(i + 1, maxEntries));
  }
});

test.each([undefined, 3000])(
  'expired entries go before live ones (maxEntries %s)',
  (maxEntries) => {
    cache = openCache({ maxEntries });
    cache.fill('live', 2000, 1000);
    cache.fill('brief', 1000, 1000, { ttlMs: 1000 });
    cache.clock.ms += 2000;
    cache.fill('new', maxEntries ? 1000 : 1300, 1000);
    expect(cache.evictions()).toBe(0);
    expect(cache.store.stats().totals.expiries).toBeGreaterThan(700);
  },
);

test('a transaction of many small puts finds room in a full heap', () => {
  cache = openCache();
  cache.fill('k', 5000, 1000);
  const puts = keys('new', 1500).map((key) => ({
    op: 'cache.put',
    key,
    value: new Uint8Array(KB),
  }));
  expect(runAtomically(cache.store, puts).outcome).toBe('committed');
  expect(cache.countPresent('new', 1500)).toBe(1500);
  expect(cache.countPresent('k', 5000)).toBeGreaterThan(500);
});
