import { expect, test } from 'vitest';
import { times } from '../../spaces/cache/memo/support.js';
import { until } from '../../publish/support.js';
import { bulkIncrementsOf } from '../../support/bulk-increments.js';
import { describeWithRedis } from '../../support/redis.js';
import { add, get, open, ownRedis } from './support.js';

const MAX_BYTES = 8 * 2 ** 20;
const put = (key, bytes) => ({ op: 'cache.put', key, value: Buffer.alloc(bytes) });
const outcomesOf = (results) => [...new Set(results.map(({ outcome }) => outcome))];

async function setUp(options = { cacheShare: 0.8 }) {
  const redis = await ownRedis('--maxmemory', `${MAX_BYTES}`);
  const opened = await open(redis.url, { ...options, hasRealTime: true });
  const usedShare = async () =>
    Number(/used_memory:(\d+)/.exec(await redis.call('INFO', 'memory'))[1]) / MAX_BYTES;
  return { redis, usedShare, ...opened };
}

async function fill(store, count, bytes, start = 'e') {
  const results = [];
  for (let at = 0; at < count; at++) results.push(await store.execute(put(start + at, bytes)));
  return outcomesOf(results);
}

describeWithRedis('--store-cache-share', () => {
  test.each([300, 20_000, 500_000])(
    'a burst of puts of %i bytes refuses nothing',
    async (bytes) => {
      const { store, usedShare } = await setUp();
      const count = Math.min(15_000, Math.ceil((4 * MAX_BYTES) / bytes));
      const puts = Promise.all(times(count, (n) => store.execute(put(`e${n}`, bytes))));
      let [isOver, made] = [false, 0];
      void puts.then(() => (isOver = true));
      while (!isOver)
        expect(await store.execute(add('a'))).toMatchObject({ value: BigInt(++made) });
      expect(outcomesOf(await puts)).toEqual(['stored']);
      expect(await usedShare()).toBeLessThan(0.85);
      expect(await usedShare()).toBeGreaterThan(0.5);
      expect((await store.stats()).totals.evictions).toBeGreaterThan(0);
    },
  );

  test('counters grow into the room of the cache, and past the share', async () => {
    const { store, usedShare } = await setUp();
    await fill(store, 400, 20_000);
    let made = 0;
    while ((await usedShare()) < 0.9) {
      const keys = times(200, () => `counter${made++}`);
      expect(await store.incrementMany(bulkIncrementsOf(keys))).toEqual({ applied: 200 });
    }
    expect(made).toBeGreaterThan(20_000);
    expect(await store.execute(get('counter0'))).toMatchObject({ value: 1n });
    expect(await fill(store, 200, 20_000, 'late')).toEqual(['stored']);
  });

  test('makes room in a Redis that others have filled, and spares a lease', async () => {
    const { redis, store: unbounded, prefix, usedShare } = await setUp({});
    const { lease } = await unbounded.execute({
      op: 'lease.acquire',
      key: 'held',
      holdMs: 600_000,
    });
    expect(await fill(unbounded, 500, 20_000)).toEqual(['stored', 'out_of_memory']);
    const { host, store } = await open(redis.url, { prefix, cacheShare: 0.8, hasRealTime: true });
    expect(await usedShare()).toBeLessThan(0.85);
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });

    host.reportTo({ info() {}, warn() {}, error() {} });
    await redis.call('CONFIG', 'SET', 'maxmemory', '1');
    await until(async () => (await redis.call('KEYS', '*}e:*')).length === 1);
    expect(await store.execute({ op: 'lease.release', key: 'held', lease })).toEqual({
      outcome: 'done',
    });
  });

  test('entries that are idle go before those that were read', async () => {
    const { redis, store } = await setUp();
    await fill(store, 200, 20_000);
    const [name] = await redis.call('KEYS', '*}e:e199');
    await until(async () => (await redis.call('OBJECT', 'IDLETIME', name)) >= 8);
    const read = async () => {
      const gets = times(20, (n) => store.execute({ op: 'cache.get', key: `e${n}` }));
      return (await Promise.all(gets)).filter(({ outcome }) => outcome === 'entry').length;
    };
    await read();
    for (let round = 0; round < 15; round++)
      await fill(store, 10, 20_000, `new${round}:`).then(read);
    expect((await store.stats()).totals.evictions).toBeGreaterThan(50);
    expect(await read()).toBe(20);
  });

  test('a value larger than the share is refused, and evicts nothing', async () => {
    const { store } = await setUp();
    await fill(store, 10, 100);
    expect(await store.execute(put('huge', 7 * 2 ** 20))).toEqual({ outcome: 'out_of_memory' });
    expect(await store.stats()).toMatchObject({ entries: 10 });
  });
});
