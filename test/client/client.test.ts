import { readdirSync, readFileSync } from 'node:fs';
import { afterAll, describe, expect, test } from 'vitest';
import { ServiceError } from '../../src/client/index.js';
import { startService } from '../support/service.js';
import { deferred } from '../support/deferred.js';
import { collect, losingReplies, TRANSPORTS } from './support.js';

const MAX = 2n ** 63n - 1n;

test('it imports nothing from outside its folder, and no global of Node', () => {
  const folder = new URL('../../src/client/', import.meta.url);
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.ts'));
  expect(names.length).toBeGreaterThan(30);
  for (const name of names) {
    const file = new URL(name, folder);
    const source = readFileSync(file, 'utf8');
    expect(source, name).not.toMatch(/from '(?!\.)|\bBuffer\b|\bprocess\.\w/);
    for (const [, path] of source.matchAll(/from '(.*)'/g))
      expect(new URL(path, file).href, name).toContain(folder.href);
  }
});

describe.each(TRANSPORTS)('over $name', async ({ createClient }) => {
  const service = await startService();
  afterAll(() => service.stop());
  const { url } = service;
  const client = createClient({ url });
  const { counters, cache } = client;

  test('64-bit values are exact in replies, errors, listings and sums', async () => {
    expect((await counters.set('big:a', MAX - 1n)).value).toBe(MAX - 1n);
    expect((await counters.increment('big:a')).value).toBe(MAX);
    await counters.increment('big:{"value":1', { by: MAX - 2n });
    const error = await counters.increment('big:a').catch((error) => error);
    expect(error).toBeInstanceOf(ServiceError);
    expect(error).toMatchObject({ code: 'overflow', status: 409, problem: { value: MAX } });
    expect(await counters.top(2, { prefix: 'big:' })).toMatchObject({
      items: [{ value: MAX }, { key: 'big:{"value":1', value: MAX - 2n }],
      sum: 2n * MAX - 2n,
    });
    await expect(counters.increment('a', { by: 2 ** 53 })).rejects.toThrow(/safe integer/);
  });

  test('keys reach the service as they are', async () => {
    const keys = ['a/../b', 'b', '%', '%2e%2e', '?', '#', 'a+b', 'a b', '//', '\\', 'é😀', '\n'];
    for (const key of keys) await cache.set(key, key);
    const listed = await collect(cache.list({ pageSize: 5 }));
    expect(listed.map(({ key }) => key).sort()).toEqual(keys.toSorted());
    for (const key of keys) expect(await cache.get(key)).toBe(key);
    expect(await cache.clear({ prefix: 'a+' })).toBe(1);
    for (const key of ['', '.', '..', '\ud800']) {
      await expect(counters.delete(key)).rejects.toMatchObject({ code: 'invalid_key' });
    }
  });

  test.each([['\ufefftext'], [''], ['\ud800'], [null], [{ value: 1 }], [new Uint8Array([0, 255])]])(
    '%j comes back as it was stored',
    async (value) => {
      await cache.set('value', value);
      expect(await cache.get('value')).toEqual(value);
      const [, read] = await client.batch([
        { op: 'cache.put', key: 'value', value },
        { op: 'cache.get', key: 'value' },
      ]);
      expect(read.value).toEqual(value);
    },
  );

  test('entries can be re-timed and deleted', async () => {
    await cache.set('timed', 1);
    expect(await cache.touch('timed', '1h')).toBe(true);
    expect((await cache.getEntry('timed')).ttlMs).toBeGreaterThan(3_000_000);
    expect([await cache.delete('timed'), await cache.delete('timed')]).toEqual([true, false]);
    expect(await cache.get('timed')).toBeUndefined();
  });

  test('an increment and an atomic batch count once though replies are lost', async () => {
    const lossy = () => createClient({ url, fetch: losingReplies(2) });
    expect(await lossy().counters.increment('once')).toMatchObject({ value: 1n, replayed: true });
    await lossy().batch([{ op: 'counter.increment', key: 'once' }], { atomic: true });
    expect((await counters.get('once')).value).toBe(2n);
  });

  test('what is not safe to repeat is sent once', async () => {
    const lossy = () =>
      createClient({ url, fetch: losingReplies(1, (method) => method !== 'GET') });
    for (const call of [
      () => lossy().batch([{ op: 'counter.increment', key: 'unsafe' }]),
      () => lossy().counters.countLines('unsafe'),
      () => lossy().counters.increment('unsafe', { idempotencyKey: false }),
      () => lossy().update('unsafe', (count = 0) => count + 1),
    ]) {
      await expect(call()).rejects.toMatchObject({ code: 'connection_lost' });
    }
    expect([(await counters.get('unsafe')).value, await cache.get('unsafe')]).toEqual([3n, 1]);
  });

  test('a failed op is a result, unless the batch is atomic', async () => {
    const ops = [{ op: 'counter.increment', key: 'bound', by: -1, min: 0 }];
    expect(await client.batch(ops)).toMatchObject([
      { ok: false, code: 'out_of_bounds', value: 0n },
    ]);
    await expect(client.batch(ops, { atomic: true })).rejects.toMatchObject({ code: 'aborted' });
  });

  test('racing updates lose nothing, and give up at the bound', async () => {
    await Promise.all(Array.from({ length: 20 }, () => client.update('n', (n = 0) => n + 1)));
    expect(await cache.get('n')).toBe(20);
    let calls = 0;
    const outrun = client.update('n', () => cache.set('n', ++calls), { attempts: 3 });
    await expect(outrun).rejects.toMatchObject({ code: 'contended' });
    expect(calls).toBe(3);
  });

  test('memoize computes once for equal arguments', async () => {
    let calls = 0;
    const stamp = client.memoize(() => ({ call: ++calls, at: new Date(0) }), { name: 'stamp' });
    const results = await Promise.all(
      Array.from({ length: 20 }, (_, i) => stamp(i % 2 ? { a: 1, b: 2 } : { b: 2, a: 1 })),
    );
    expect(results).toEqual(Array(20).fill({ call: 1, at: '1970-01-01T00:00:00.000Z' }));
    for (const argument of [1, '1', 1n, null, undefined, NaN, 'x'.repeat(5000)])
      await stamp(argument);
    expect(calls).toBe(8);
    await expect(stamp(new Map())).rejects.toThrow(/"key" option/);
    expect(() => client.memoize(() => 1)).toThrow(/"name" option/);
  });

  test('the lease is extended while the function runs', async () => {
    const extended = deferred();
    const watching = createClient({
      url,
      async fetch(target, init) {
        const response = await fetch(target, init);
        if (init.method === 'PATCH') extended.resolve(response.status);
        return response;
      },
    });
    expect(await watching.getOrCompute('slow', () => extended.promise, { holdMs: 3000 })).toBe(204);
    expect(await cache.get('slow')).toBe(204);
  });

  test('a failure, an abort or undefined frees the key at once', async () => {
    const now = { waitMs: 0 };
    const failure = new Error('no');
    await expect(client.getOrCompute('k', () => Promise.reject(failure), now)).rejects.toBe(
      failure,
    );
    const controller = new AbortController();
    const hang = () => new Promise(() => controller.abort(failure));
    const { signal } = controller;
    await expect(client.getOrCompute('k', hang, { ...now, signal })).rejects.toBe(failure);
    expect(await client.getOrCompute('k', () => undefined, now)).toBeUndefined();
    const nested = () => client.getOrCompute('k', () => 1, now).catch(({ code }) => code);
    expect(await client.getOrCompute('k', nested, now)).toBe('still_computing');
  });

  test('a write during the computation wins, and the caller keeps its result', async () => {
    const codes = [];
    const compute = () => cache.set('raced', 'written').then(() => 'computed');
    const onStoreError = ({ code }) => codes.push(code);
    expect(await client.getOrCompute('raced', compute, { onStoreError })).toBe('computed');
    expect([await cache.get('raced'), codes]).toEqual(['written', ['lease_lost']]);
  });

  test('a snapshot can be read, exported and imported', async () => {
    await counters.set('snap', MAX);
    const { id: snapshot, release } = await client.snapshot();
    await counters.set('snap', 0);
    expect((await counters.get('snap', { snapshot })).value).toBe(MAX);
    expect(await client.import(client.export({ snapshot, prefix: 'snap' }))).toBe(1);
    expect((await counters.get('snap')).value).toBe(MAX);
    await release();
    await release();
    await expect(counters.get('snap', { snapshot })).rejects.toMatchObject({ status: 410 });
  });
});
