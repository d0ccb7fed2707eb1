import { expect, test } from 'vitest';
import { startRedisCluster } from '../../../load/process/redis.js';
import { SPACES } from '../../../src/spaces/index.js';
import { COUNTER_MAX, COUNTER_MIN } from '../../../src/store/bounds.js';
import { bucketOf, Layout, SLOT_BY_BUCKET } from '../../../src/store/redis/layout.js';
import { expectProblem, startApp } from '../../http/support.js';
import { times, until } from '../../spaces/cache/memo/support.js';
import { bulkIncrementsOf } from '../../support/bulk-increments.js';
import { describeWithRedis, shareServer } from '../../support/redis.js';
import { runOnce } from '../../support/runs.js';
import { walkAll } from '../../support/store-walks.js';
import { add, collect, get, open } from './support.js';

test('the names of keys stay as they are stored, and spread evenly over the slots', () => {
  const layout = new Layout('tallycache:');
  const names = ['hits', '{hits}:x', 'ключ'].map((key) =>
    layout.name(SPACES.modules.counters.redis.letter, bucketOf(key), key),
  );
  expect(names).toMatchInlineSnapshot(`
    [
      "tallycache:{0ot}c:hits",
      "tallycache:{0ot}c:{hits}:x",
      "tallycache:{0ep}c:ключ",
    ]
  `);
  expect(SLOT_BY_BUCKET.map((slot) => slot >> 6)).toEqual(times(256, (bucket) => bucket));
});

describeWithRedis('on a cluster', () => {
  const cluster = shareServer(startRedisCluster);
  const startOnCluster = (options = {}) => startApp({ redis: { url: cluster().url, ...options } });
  const onMasters = (...command) =>
    Promise.all(cluster().masters.map((node) => node.call(...command)));

  test('each increment goes to one of two feeds, with sums past 64 bits', async () => {
    const first = await open(cluster().url);
    const second = await open(cluster().url, { prefix: first.prefix });
    const { store } = first;
    for (let round = 0; round < 3; round++) {
      await store.execute(add('big', COUNTER_MAX));
      await store.execute(add('big', COUNTER_MIN));
      await store.execute({ op: 'counter.delete', key: 'big' });
    }
    const keys = times(1500, (n) => `{one bucket}${n}`);
    const sums = {};
    const write = () => store.incrementMany(bulkIncrementsOf(keys));
    await write();
    await Promise.all([write(), collect(first.host, sums), collect(second.host, sums)]);
    await collect(second.host, sums);
    expect(sums.big).toEqual({ up: 3n * COUNTER_MAX, down: -3n * COUNTER_MIN, value: undefined });
    expect(keys.filter((key) => sums[key].up !== 2n)).toEqual([]);
    expect(await collect(first.host)).toEqual({});
  });

  test('a feed follows a watched counter whose changes another has taken', async () => {
    const { host, store, clock, prefix } = await open(cluster().url);
    host.changes.watch('a');
    await store.execute(add('a', 7n, { ttlMs: 100 }));
    await collect((await open(cluster().url, { prefix })).host);
    expect(await collect(host)).toEqual({ a: { up: 0n, down: 0n, value: 7n } });
    clock.advance(100);
    expect(await collect(host)).toEqual({ a: { up: 0n, down: 0n, value: undefined } });
    host.changes.unwatch('a');
    expect(await collect(host)).toEqual({});
  });

  test('lines stop at the exact line, although later ones are on other nodes', async () => {
    const { send, count } = await startOnCluster();
    await send(`PUT /v1/counters/k700?value=${COUNTER_MAX}`);
    const lines = times(900, (n) => `k${n}\n`).join('');
    expect((await send('POST /v1/counters', lines)).json).toMatchObject({
      code: 'overflow',
      applied: 700,
      line: 701,
    });
    expect((await send('GET /v1/counters?top=1')).json.count).toBe(701);

    await cluster().masters[1].call('CONFIG', 'SET', 'maxmemory', '1');
    const { status, applied } = (await send('POST /v1/counters', lines.replaceAll('k', 'n'))).json;
    await cluster().masters[1].call('CONFIG', 'SET', 'maxmemory', '0');
    expect([status, await count(`n${applied}`)]).toEqual([507, undefined]);
    expect((await send('GET /v1/counters?top=1&prefix=n')).json.count).toBe(applied);
  });

  test('a plain batch keeps the order of each key, around a large value too', async () => {
    const { send } = await startOnCluster();
    const value = 'x'.repeat(900_000);
    const counting = times(1200, (n) => ({ op: 'counter.increment', key: `k${n % 40}` }));
    const entry = ['put', 'get', 'delete', 'get'].map((op) => ({
      op: `cache.${op}`,
      key: 'e',
      value: op === 'put' ? value : undefined,
    }));
    const { results } = (await send('POST /v1/batch', { ops: [...entry, ...counting] })).json;
    expect(results.slice(0, 4).map(({ status }) => status)).toEqual([201, 200, 204, 404]);
    expect(results.slice(4).map((it) => it.value)).toEqual(
      times(1200, (n) => 1 + Math.floor(n / 40)),
    );
  });

  test('says what it cannot do, and gives entries the default expiry', async () => {
    const { send } = await startOnCluster({ defaultTtlMs: 5000 });
    const ops = ['a', 'b'].map((key) => ({ op: 'counter.increment', key }));
    expectProblem(
      await send('POST /v1/batch', { ops, atomic: true }),
      400,
      'hash_tag_needed',
      /hash tag/,
    );
    const lines = ['POST /v1/snapshots', 'GET /v1/cache/a?snapshot=s', 'GET /v1/export?snapshot=s'];
    for (const line of lines)
      expectProblem(await send(line), 501, 'no_snapshots', /earlier versions/);
    for (const path of ['a', 'b?ttl=none', 'c?ttl=9']) await send(`PUT /v1/cache/${path}`, 'v');
    const { items } = (await send('GET /v1/cache')).json;
    expect(Object.fromEntries(items.map(({ key, ttlMs }) => [key, ttlMs]))).toEqual({
      a: 5000,
      b: null,
      c: 9000,
    });
  });

  test("keys expire by Redis's own clock, and are then freed", async () => {
    const { store, prefix } = await open(cluster().url, { hasRealTime: true });
    await store.execute(add('long', 1n, { ttlMs: 600_000 }));
    expect((await store.execute(add('long'))).ttlMs).toBeGreaterThan(400_000);
    await store.execute(add('brief', 1n, { ttlMs: 5 }));
    await store.execute({
      op: 'cache.put',
      key: 'brief',
      value: Buffer.of(1),
      ttlMs: 5,
      staleMs: 5,
    });
    await until(async () => (await onMasters('KEYS', `${prefix}*brief`)).flat().length === 0);
    expect(await store.execute(add('brief'))).toEqual({
      outcome: 'counter',
      value: 1n,
      ttlMs: null,
    });
  });

  test('lists keys that look like patterns, and estimates the count of many', async () => {
    await onMasters('FLUSHALL');
    const { store } = await open(cluster().url);
    const odd = ['a*', 'a?', 'a[b]', 'a\\', 'ab', '}e:a'];
    await store.incrementMany(bulkIncrementsOf([...odd, ...times(6000, (n) => `k${n}`)]));
    for (const prefix of odd) {
      expect(await walkAll(store, 'list', { space: 'counters', prefix })).toMatchObject([
        { key: prefix },
      ]);
    }
    const { counters, entries, estimated } = await store.stats();
    expect([Math.round(counters / 1000), entries, estimated]).toEqual([6, 0, true]);
  });

  test('follows a slot through its move, and ends the walks that it would spoil', async () => {
    const { store } = await open(cluster().url);
    await Promise.all(['a', 'b', 'c'].map((key) => store.execute(add(key))));
    const request = { space: 'counters', prefix: '', limit: 1 };
    const { cursor } = await store.list(request);
    const slot = SLOT_BY_BUCKET[bucketOf('a')];
    const { masters } = cluster();
    const from = masters.find(
      ({ port }) => port === store.client.topology.ownerOf(slot).address.port,
    );
    const to = masters.find((node) => node !== from);
    const [fromId, toId] = await Promise.all(
      [from, to].map((node) => node.call('CLUSTER', 'MYID')),
    );
    await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', fromId);
    await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', toId);
    const names = await from.call('CLUSTER', 'GETKEYSINSLOT', slot, 10_000);
    await from.call('MIGRATE', '127.0.0.1', to.port, '', 0, 5000, 'KEYS', ...names);

    expect(await store.execute(add('a'))).toMatchObject({ value: 2n });
    // Neither node has the key of its idempotency record, so it must wait for the end of the move.
    const keyed = runOnce(store, add('a'), 'id');
    await until(async () => /TRYAGAIN/.test(await to.call('INFO', 'errorstats')));
    for (const node of new Set([to, ...masters]))
      await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', toId);
    expect((await keyed).result).toMatchObject({ value: 3n });
    expect(await store.execute(get('a'))).toMatchObject({ value: 3n });
    await until(async () => (await store.list({ ...request, cursor })).outcome === 'bad_cursor');
  });

  test('start-up looks at the policy of every master, and at the kind of server', async () => {
    const last = cluster().masters[2];
    await expect(open(last.url)).rejects.toThrow(/write redis-cluster:/);
    await last.call('CONFIG', 'SET', 'maxmemory-policy', 'volatile-lru');
    await expect(open(cluster().url)).rejects.toThrow(
      `${last.port} has the maxmemory-policy volatile-lru`,
    );
    await open(cluster().url, { allowEviction: true });
    await last.call('CONFIG', 'SET', 'maxmemory-policy', 'noeviction');
  });
});
