import { expect, test } from 'vitest';
import { MAX_MEMORY_BYTES } from '../../../src/store/bounds.js';
import { expectSound, openEmbedded } from '../../support/embedded.js';
import { HASHERS } from '../../support/hashers.js';
import { seeded } from '../../support/seeded.js';
import { checkAgainstModel } from '../../support/store-property.js';

const add = (store, key, ttlMs?) => store.execute({ op: 'counter.increment', key, by: 1n, ttlMs });
const takenBytes = (store) => store.state.heap.freeMap.takenWords() * 4;

test.each(Object.keys(HASHERS))('frees expired keys unread, with a %s hash', (hash) => {
  const { store, clock } = openEmbedded({ hash });
  for (let index = 0; index < 300; index++) {
    const key = `key${index}`;
    add(store, key, 1000);
    store.execute({ op: 'cache.put', key, value: Buffer.alloc(100), ttlMs: 1000, staleMs: 5000 });
  }
  clock.advance(2000);
  expect(store.stats()).toMatchObject({ counters: 0, entries: 300 });
  clock.advance(5000);
  const empty = { entries: 0, memory: { usedBytes: 0 }, totals: { expiries: 600 } };
  expect(store.stats()).toMatchObject(empty);
  expect(store.state.heap.epochs.lists().filter(Boolean)).toEqual([]);
  expectSound(store);
});

test.each(Object.keys(HASHERS))('a heap full of counters keeps them usable: %s hash', (hash) => {
  const { store } = openEmbedded({ hash, memoryBytes: 2 ** 20 });
  let count = 0;
  while (add(store, `key${count}`).outcome === 'counter') count++;
  expect(count).toBeGreaterThan(1000);
  expect(add(store, `key${count}`)).toEqual({ outcome: 'out_of_memory' });
  const put = { op: 'cache.put', key: 'k', value: Buffer.alloc(100) };
  expect(store.execute(put)).toEqual({ outcome: 'out_of_memory' });
  expectSound(store);

  const keys = Array.from({ length: count }, (_, index) => `key${index}`);
  expect(keys.filter((key) => add(store, key).value !== 2n)).toEqual([]);
  const remove = (key) => store.execute({ op: 'counter.delete', key });
  expect(keys.filter((key) => remove(key).value !== 2n)).toEqual([]);
  expect(store.stats().memory.usedBytes).toBe(0);
  expect(add(store, 'new').value).toBe(1n);
  expectSound(store);
});

test('a counter with a 16-byte key takes 40 bytes at any value, and about 11 of the trie', () => {
  const { store } = openEmbedded({ memoryBytes: 2 ** 21, feedsChanges: true });
  const keys = Array.from({ length: 10_000 }, (_, index) => String(index).padStart(16, '0'));
  const amounts = [1n, -1n, 2n ** 31n, 2n ** 63n - 1n, 1n - 2n ** 63n];
  for (const [index, key] of keys.entries()) {
    store.execute({ op: 'counter.increment', key, by: amounts[index % amounts.length] });
  }
  expect(store.state.byName.counters.recordBytes() / keys.length).toBeCloseTo(40, 1);
  expect(store.stats().memory.usedBytes / keys.length).toBeLessThan(52);
});

test('the holes that deleted keys leave do not stop the counters of a heap that fills again', () => {
  const { store } = openEmbedded({ memoryBytes: 2 ** 20 });
  let keys = [];
  let count = 0;
  for (const length of [8, 500, 16]) {
    keys = keys.filter((key, at) => at % 3 > 0 || !store.execute({ op: 'counter.delete', key }));
    const nextKey = () => String(count++).padStart(length, '0');
    for (let key = nextKey(); add(store, key).outcome === 'counter'; key = nextKey())
      keys.push(key);
    expect(store.stats().memory.usedBytes).toBeGreaterThan(store.state.budget.limitBytes * 0.99);
    expect(keys.find((key) => add(store, key).outcome !== 'counter')).toBeUndefined();
  }
  expectSound(store);
});

test.each([1, 16])('atomic reads of absent keys, %i at a time, leave the reserve free', (count) => {
  const { store } = openEmbedded({ memoryBytes: 2 ** 20 });
  const keys = [];
  while (add(store, `k${keys.length}`).outcome === 'counter') keys.push(`k${keys.length}`);
  for (let read = 0; read < 100_000;) {
    const gets = Array.from({ length: count }, () => ({ op: 'counter.get', key: `no${read++}` }));
    expect(store.run(gets, { atomic: true }).outcome).toBe('committed');
  }
  expect(store.stats().memory.usedBytes).toBeLessThan(store.state.budget.limitBytes * 1.004);
  expect(keys.find((key) => add(store, key).outcome !== 'counter')).toBeUndefined();
  expectSound(store);
});

test(
  'overwrites and deletes over fixed keys leave heap use flat',
  seeded((random) => {
    const isSoak = process.env.TALLYCACHE_SOAK === '1';
    const operations = isSoak ? 10_000_000 : 100_000;
    // The heap is far larger than the keys need, so it is not pressure that keeps use down.
    const { store } = openEmbedded({ memoryBytes: 64 * 2 ** 20 });
    const values = Array.from({ length: 200 }, (_, length) => Buffer.alloc(length));
    const ops = ['cache.put', 'cache.put', 'cache.delete', 'counter.set', 'counter.delete'];
    const samples = Array.from({ length: 10 }, () => {
      for (let count = 0; count < operations / 10; count++) {
        const op = random.pick(ops);
        const value = op === 'cache.put' ? random.pick(values) : 1n;
        store.execute({ op, key: `key${random.below(2000)}`, value });
      }
      return takenBytes(store);
    });
    if (isSoak) console.log(`Bytes taken after each million operations: ${samples.join(' ')}`);
    expect(Math.max(...samples.slice(5))).toBeLessThan(Math.max(...samples.slice(0, 3)) * 1.2);
    expect(Math.max(...samples)).toBeLessThan(2 ** 20);
    expectSound(store);
  }),
);

test(
  'works at the top of the largest arena',
  seeded(async (random) => {
    const subject = openEmbedded({ hash: 'few-bit', memoryBytes: MAX_MEMORY_BYTES });
    const { heap } = subject.store.state;
    const { counters } = subject.store.state.byName;
    // Claiming writes only to the free map, so the memory below is never touched.
    const fillerWords = heap.freeMap.capacityWords - 2 ** 18;
    const filler = heap.freeMap.claim(heap.freeMap.newSearch(0), fillerWords, fillerWords, 0);
    await checkAgainstModel(subject, random, 400);
    const blocks = heap.pinned(() => counters.map.blocks());
    expect(blocks.length).toBeGreaterThan(0);
    expect(Math.min(...blocks)).toBeGreaterThan(2 ** 31 - 2 ** 19);
    heap.freeMap.release(filler, fillerWords);
    expectSound(subject.store);
  }),
);
