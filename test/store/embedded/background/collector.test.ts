import { afterEach, describe, expect, test, vi } from 'vitest';
import { HeapFull } from '../../../../src/memory/heap.js';
import { joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { COUNTER_MAX, COUNTER_MIN } from '../../../../src/store/bounds.js';
import { bulkIncrementsOf } from '../../../support/bulk-increments.js';
import { openEmbedded } from '../../../support/embedded.js';
import { runAtomically, runOnce } from '../../../support/runs.js';

let opened;
afterEach(() => opened.close());

function open(options = {}) {
  opened = openEmbedded({ feedsChanges: true, ...options });
  const { store, host } = opened;
  const pass = (method) => {
    const changes = [];
    for (let isDone = false; !isDone;) {
      const collected = host.changes[method]();
      changes.push(...collected.changes);
      isDone = collected.isDone;
    }
    return changes;
  };
  return {
    ...opened,
    add: (key, by, ttlMs?) => store.execute({ op: 'counter.increment', key, by, ttlMs }).outcome,
    remove: (key) => store.execute({ op: 'counter.delete', key }),
    collect: () => pass('collect'),
    collectRemoved: () => pass('collectRemoved'),
  };
}

describe.each(['good', 'constant'])('the change feed, with a %s hash', (hash) => {
  test('reports each increment once, and nothing while nothing changes', () => {
    const { add, collect } = open({ hash });
    for (const by of [5n, -2n, 1n]) add('a', by);
    expect(collect()).toEqual([{ key: 'a', up: 6n, down: 2n, value: 4n }]);
    expect(collect()).toEqual([]);
    add('a', 1n);
    expect(collect()).toEqual([{ key: 'a', up: 1n, down: 0n, value: 5n }]);
  });

  test('keeps unpublished increments through a set, a delete and an expiry', () => {
    const { add, remove, store, clock, collect } = open({ hash });
    add('a', 1n);
    store.execute({ op: 'counter.set', key: 'a', value: 100n });
    add('a', 2n);
    expect(remove('a').value).toBe(102n);
    add('a', 4n, 10);
    clock.advance(5000);
    expect(store.stats().counters).toBe(0);
    expect(collect()).toEqual([{ key: 'a', up: 7n, down: 0n, value: undefined }]);
    expect(store.stats().memory.usedBytes).toBe(0);
  });

  test('sums increments past 64 bits', () => {
    const { add, remove, collect } = open({ hash });
    for (const by of [1n, COUNTER_MIN, COUNTER_MAX, COUNTER_MAX, COUNTER_MIN]) {
      expect(add('a', by)).toBe('counter');
    }
    add('a', COUNTER_MAX);
    remove('a');
    const [up, down] = [1n + 3n * COUNTER_MAX, -2n * COUNTER_MIN];
    expect(collect()).toEqual([{ key: 'a', up, down, value: undefined }]);
  });

  test('counts neither a refused increment, an aborted transaction nor a repeat', () => {
    const { store, collect } = open({ hash });
    const increment = { op: 'counter.increment', key: 'a', by: 3n };
    runOnce(store, increment, 'once');
    runOnce(store, increment, 'once');
    store.execute({ ...increment, max: 4n });
    expect(runAtomically(store, [increment, { ...increment, max: 7n }]).outcome).toBe('aborted');
    expect(collect()).toEqual([{ key: 'a', up: 3n, down: 0n, value: 3n }]);
  });

  test('reports the end of a counter with nothing waiting only while it is watched', () => {
    const { add, remove, host, collect } = open({ hash });
    for (const key of ['watched', 'other']) add(key, 1n);
    collect();
    host.changes.watch('watched');
    for (const key of ['watched', 'other']) remove(key);
    expect(collect()).toEqual([{ key: 'watched', up: 0n, down: 0n, value: undefined }]);
  });
});

test('many increments into a heap that evicts, and then fills, are each applied once', () => {
  const { store, collect } = open({ memoryBytes: 2 ** 20 });
  const value = Buffer.alloc(500);
  for (let i = 0; i < 3000; i++) store.execute({ op: 'cache.put', key: `k${i}`, value });
  const keys = Array.from({ length: 100_000 }, (_, i) => (i % 3 ? `k${i}` : 'hot'));
  const { applied, cause } = store.incrementMany(bulkIncrementsOf(keys));
  expect(cause).toEqual({ outcome: 'out_of_memory' });
  expect(store.stats()).toMatchObject({ entries: 0 });
  expect(store.execute({ op: 'counter.get', key: 'hot' }).value).toBe(
    BigInt(Math.ceil(applied / 3)),
  );
  expect(collect().reduce((sum, { up }) => sum + up, 0n)).toBe(BigInt(applied));
});

test('a batch into a heap that evicts, and then fills, goes on past each refusal', () => {
  const { store, collect } = open({ memoryBytes: 2 ** 20 });
  const value = Buffer.alloc(500);
  for (let i = 0; i < 3000; i++) store.execute({ op: 'cache.put', key: `k${i}`, value });
  const operations = Array.from({ length: 30_000 }, (_, i) => {
    return { op: 'counter.increment', key: i % 3 ? `k${i}` : 'hot', by: 1n };
  });
  const results = store.run(operations, { roomBytes: 0 }).map(({ result }) => result);
  const hot = results.filter((_, i) => i % 3 === 0).map(({ value }) => Number(value));
  expect(hot).toEqual(Array.from({ length: 10_000 }, (_, i) => i + 1));
  const refused = results.filter(({ outcome }) => outcome === 'out_of_memory').length;
  expect(refused).toBeGreaterThan(0);
  expect(collect().reduce((sum, { up }) => sum + up, 0n)).toBe(BigInt(30_000 - refused));
});

test('a counter that cannot be swapped for want of room is collected once there is some', () => {
  const { store, host, add, collect } = open();
  host.changes.watch('a');
  add('a', 3n);
  vi.spyOn(store.state.heap, 'allocate').mockImplementationOnce(() => {
    throw new HeapFull(48);
  });
  expect(collect()).toEqual([{ key: 'a', up: 3n, down: 0n, value: 3n }]);
});

test.each([false, true])(
  'a write is reported although the writer before it has stalled (swept meanwhile: %s)',
  (isSwept) => {
    const { host, clock, store, add, collect } = open();
    const slow = joinEmbeddedStore(host.handleFor(0), {
      now: clock.now,
      hasher: store.state.hasher,
    });
    const { counters } = slow.state.byName;
    // A pass comes just before its commit, and it stalls just after.
    vi.spyOn(counters.map, 'propose').mockImplementationOnce((...args) => {
      expect(collect()).toEqual([]);
      return counters.map.propose(...args);
    });
    let reported;
    vi.spyOn(counters, 'committed').mockImplementationOnce((...args) => {
      if (isSwept) {
        store.state.byName.counters.due.makeAllDue();
        clock.advance(1);
      }
      add('a', 2n);
      reported = collect();
      counters.committed(...args);
    });
    slow.execute({ op: 'counter.increment', key: 'a', by: 1n });
    expect(reported).toEqual([{ key: 'a', up: 3n, down: 0n, value: 3n }]);
    expect(collect().filter(({ up }) => up > 0n)).toEqual([]);
  },
);

test('removed counters can be collected on their own', () => {
  const { add, remove, collect, collectRemoved } = open();
  for (const key of ['stays', 'goes']) add(key, 1n);
  remove('goes');
  expect(collectRemoved()).toEqual([{ key: 'goes', up: 1n, down: 0n, value: undefined }]);
  expect(collect()).toEqual([{ key: 'stays', up: 1n, down: 0n, value: 1n }]);
});

test('in a heap full of counters, a delete makes room and every increment is still collected', () => {
  const { add, remove, collect } = open({ memoryBytes: 2 ** 20 });
  let count = 0;
  while (add(`k${count}`, 1n) === 'counter') count++;
  for (let i = 0; i < 20; i++) remove(`k${i}`);
  expect(add('new', 1n)).toBe('counter');
  expect(collect().reduce((sum, { up }) => sum + up, 0n)).toBe(BigInt(count + 1));
});
