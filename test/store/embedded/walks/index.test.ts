import { describe, expect, test } from 'vitest';
import { joinEmbeddedStore } from '../../../../src/spaces/embedded.js';
import { IndexState } from '../../../../src/trie/ordered/key-index.js';
import { expectSound } from '../../../support/embedded.js';
import { seeded } from '../../../support/seeded.js';
import { MIB, open, times, usageKey } from './support.js';

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

test('an index takes no memory until a query can use it', () => {
  const { add, list, settle, indexBytes } = open();
  times(5000, (n) => add(usageKey(n)));
  list({});
  settle();
  expect(indexBytes()).toBe(0);
  expect(list({ prefix: 'usage:2030-01:cust000007:' })).toMatchObject({ isInOrder: false });
  settle();
  expect(list({ prefix: 'usage:2030-01:cust000007:' })).toEqual({
    keys: times(8, (n) => usageKey(56 + n)),
    isInOrder: true,
    calls: 1,
  });
});

test('an index of usage keys takes under 10 bytes a key, built or grown', () => {
  const { add, build, settle, indexBytes, close } = open();
  const spread = (n) => usageKey((n * 7919) % 60_000);
  times(30_000, (n) => add(spread(n)));
  build();
  expect(indexBytes() / 30_000).toBeLessThan(10);
  times(30_000, (n) => add(spread(30_000 + n)));
  settle();
  expect(indexBytes() / 60_000).toBeLessThan(10);
  close();
});

describe.each([8, 64, undefined])('with notes of %s words', (noteWords) => {
  test(
    'listings agree with a sorted model',
    seeded((random) => {
      const { add, remove, list, host, clock, store, close } = open({ noteWords, workers: 2 });
      const other = joinEmbeddedStore(host.handleFor(0), {
        now: clock.now,
        hasher: store.state.hasher,
      });
      const pieces = ['a', 'b', ':', '\0', 'é', '\uffff', '😀', 'ab:', 'x'.repeat(130)];
      const text = (most) => times(1 + random.below(most), () => random.pick(pieces)).join('');
      const model = new Set();
      let inOrder = 0;
      for (let round = 0; round < 150; round++) {
        for (const key of times(random.below(80), () => text(5))) {
          if (random.oneIn(2)) add(key);
          else other.execute({ op: 'counter.set', key, value: 1n });
          model.add(key);
        }
        const odds = random.oneIn(30) ? 1 : 20;
        for (const key of model) if (random.oneIn(odds) && model.delete(key)) remove(key);
        if (random.oneIn(40)) store.state.byName.counters.index.turnOff();
        if (random.oneIn(3)) clock.advance(500);
        // One step, which may leave a merge half done.
        else host.housekeeper.runSlice(0);

        const [prefix, from, to] = times(3, () => (random.oneIn(2) ? text(2) : undefined));
        const request = { prefix: prefix ?? '', from, to, prefersOrder: true };
        const { keys, isInOrder } = list({ ...request, limit: 1 + random.below(200) });
        const expected = [...model]
          .filter((key) => key.startsWith(prefix ?? '') && byBytes(key, from ?? '') >= 0)
          .filter((key) => to === undefined || byBytes(key, to) < 0)
          .sort(byBytes);
        expect(isInOrder ? keys : keys.sort(byBytes)).toEqual(expected);
        inOrder += Number(isInOrder);
      }
      expect(inOrder).toBeGreaterThan(50);
      close();
    }),
  );
});

test('a walk goes on in the trie when the index is given up, and gives each key once', () => {
  const { add, build, list, store } = open();
  const keys = times(5000, usageKey);
  keys.forEach(add);
  build();
  const all = list({ prefix: 'usage:' }, () => store.state.byName.counters.index.turnOff());
  expect(all.keys.slice(0, 1000)).toEqual(keys.slice(0, 1000));
  expect(all.keys.sort()).toEqual(keys);
});

test('a snapshot lists the keys that it held, although a purge came since', () => {
  const { add, remove, build, settle, list, store, clock, indexBytes } = open();
  const keys = times(5000, usageKey);
  keys.forEach(add);
  build();
  const { id } = store.takeSnapshot(3_600_000);
  keys.forEach(remove);
  add('usage:later');
  settle();
  expect(list({ prefix: 'usage:', snapshot: id })).toMatchObject({ keys, isInOrder: true });
  const before = indexBytes();
  store.releaseSnapshot(id);
  clock.advance(60_000);
  settle();
  expect(indexBytes()).toBeLessThan(before / 10);
});

test('a range that was deleted stops costing once queries have paid for a purge', () => {
  const { add, build, list, settle, store } = open();
  times(30_000, (n) => add(`${n < 9000 ? 'old' : 'new'}:${n}`));
  build();
  for (let cursor; cursor !== null;)
    ({ cursor } = store.clear({ space: 'counters', prefix: 'old:', limit: 500, cursor }));
  const calls = times(5, () => (settle(), list({ prefix: 'old:' }).calls));
  expect([calls[0], calls[4]]).toEqual([5, 1]);
});

test('the index of a cache that churns stays in proportion to the cache', () => {
  const { store, build, settle, list, indexBytes, close } = open({ memoryBytes: 4 * MIB });
  build('cache');
  const value = Buffer.alloc(200);
  for (let n = 0; n < 100_000; n++) {
    store.execute({ op: 'cache.put', key: `reply:${(n * 7919) % 1_000_003}`, value });
    if (n % 2000 === 0) settle();
  }
  settle();
  const { entries } = store.stats();
  expect(indexBytes() / entries).toBeLessThan(12);
  const { keys, isInOrder } = list({ space: 'cache', prefix: 'reply:' });
  expect([keys.length, isInOrder]).toEqual([store.stats().entries, true]);
  close();
});

describe('a heap that fills with counters', () => {
  const fill = (add) => {
    let count = 0;
    while (add(`${Math.imul(count, 0x9e3779b1) >>> 0}-${count}`) === 'counter') count++;
    return count;
  };

  test('holds as many with an index as without, and lists them all', () => {
    const hashSeed = [1, 2];
    const plain = fill(open({ memoryBytes: 2 * MIB, hashSeed }).add);
    const { add, build, list, indexBytes, close } = open({ memoryBytes: 2 * MIB, hashSeed });
    build();
    const count = fill(add);
    expect(count).toBeGreaterThan(plain * 0.995);
    expect(indexBytes()).toBe(0);
    expect(list({ from: '0' }).keys).toHaveLength(count);
    close();
  });

  test('gets its index back when there is room again', () => {
    const { add, build, store, clock, settle } = open({ memoryBytes: 2 * MIB });
    const { index } = store.state.byName.counters;
    build();
    fill(add);
    clock.advance(5000);
    expect(index.state).toBe(IndexState.off);
    for (const prefix of ['1', '2']) {
      for (let cursor; cursor !== null;)
        ({ cursor } = store.clear({ space: 'counters', prefix, limit: 500, cursor }));
    }
    settle();
    expect(index.state).toBe(IndexState.ready);
    expectSound(store);
  });
});
