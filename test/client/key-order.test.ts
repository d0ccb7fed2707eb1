import { afterAll, beforeEach, expect, test } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { startService } from '../support/service.js';

const MAX = 2n ** 63n - 1n;
const service = await startService(['--workers', '1']);
afterAll(() => service.stop());
const client = createClient({ url: service.url });
const { counters, cache, limits } = client;
beforeEach(async () => {
  await Promise.all([counters, cache, limits].map((space) => space.clear({ all: true })));
});

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

test.each([
  ['counters', (key) => counters.set(key, 1)],
  ['cache', (key) => cache.set(key, 1)],
  ['limits', (key) => limits.take(key, { limit: 5, per: '1h' })],
])('%s are listed and cleared by range and pattern', async (name, write) => {
  // In the order of UTF-8, which for the last two is not JavaScript's.
  const keys = ['a:1', 'a:2', 'b &+:1', 'b &+:2', '\uffee:1', '😀:1'];
  await Promise.all(keys.map(write));
  const space = client[name];
  const listed = async (options) =>
    (await collect(space.list({ pageSize: 2, ...options }))).map(({ key }) => key);
  expect(await listed({ order: 'key' })).toEqual(keys);
  expect(await listed({ from: 'a:2', to: '😀' })).toEqual(keys.slice(1, 5));
  expect(await listed({ match: '*:2', order: 'key' })).toEqual(['a:2', 'b &+:2']);
  expect(await space.clear({ prefix: 'b &+', match: '*:1' })).toBe(1);
  expect(await space.clear({ to: 'a:2' })).toBe(1);
  expect(await space.clear({ from: '\uffee' })).toBe(2);
  expect(await listed({ order: 'key' })).toEqual(['a:2', 'b &+:2']);
});

test('top takes a range and a pattern', async () => {
  await counters.countLines('a:x\t9\nb:x\t2\nb:y\t8\nc:x\t3\nd:x\t7');
  const ranking = await counters.top(1, { from: 'b', to: 'd', match: '*:x' });
  expect(ranking).toMatchObject({ items: [{ key: 'c:x' }], count: 2, sum: 5n });
});

test('sums are exact, and labels stay text whatever their names', async () => {
  const long = '12345678901234567890';
  await Promise.all([
    counters.set(`t:${long}:1:a`, MAX),
    counters.set(`t:${long}:1:b`, MAX),
    counters.set('t:x","sum":2:a', -3),
  ]);
  const groups = await collect(counters.sums('t:{sum}:{value}:*'));
  expect(groups).toEqual([
    { labels: { sum: long, value: '1' }, count: 2, sum: 2n * MAX },
    { labels: { sum: 'x","sum"', value: '2' }, count: 1, sum: -3n },
  ]);
  expect(JSON.parse(JSON.stringify(groups)).map(({ sum }) => sum)).toEqual([`${2n * MAX}`, -3]);
});

test('sums follow pages, and take a range, a snapshot and top', async () => {
  await counters.countLines('t:a:1\t1\nt:a:2\t1\nt:b:1\t9\nt:c:1\t5');
  const { id: snapshot } = await client.snapshot();
  await counters.increment('t:c:2');
  const sums = async (options) =>
    (await collect(counters.sums('t:{k}:*', options))).map(({ labels, sum }) => labels.k + sum);
  expect(await sums({ pageSize: 1 })).toEqual(['a2', 'b9', 'c6']);
  expect(await sums({ pageSize: 2n, snapshot })).toEqual(['a2', 'b9', 'c5']);
  expect(await sums({ from: 't:a:2', to: 't:c' })).toEqual(['a1', 'b9']);
  expect(await sums({ top: 2n })).toEqual(['b9', 'c6']);
  expect(await collect(counters.sums('none:{k}'))).toEqual([]);
});

test("a set with ttl: 'keep' leaves the expiry, alone, shared or in a batch", async () => {
  await counters.set('k', 1, { ttl: '1h' });
  const keep = () => counters.set('k', 2, { ttl: 'keep' });
  const results = [
    await keep(),
    ...(await Promise.all([keep(), keep()])),
    ...(await client.batch([{ op: 'counter.set', key: 'k', value: 2, ttl: 'keep' }])),
  ];
  for (const { value, ttlMs } of results) expect([value, ttlMs > 3_000_000]).toEqual([2n, true]);
});

test.each([
  [() => counters.clear({ to: new Date() }), /"to"/],
  [() => counters.clear({ from: null }), /"from"/],
  [() => counters.clear({ match: /A/ }), /"match"/],
  [() => counters.clear({ match: '{A' }), /match/],
  [() => counters.clear({ all: true, match: 'b' }), /all/],
  [() => counters.clear({ to: undefined }), /all/],
  [() => collect(counters.sums()), /"pattern"/],
  [() => collect(counters.list({ form: 'a' })), /write "from"/],
])('%s is refused, and deletes nothing', async (call, message) => {
  await counters.set('A', 1);
  await expect(call()).rejects.toThrow(message);
  expect((await counters.get('A')).value).toBe(1n);
});

test('an option named "batch" is not taken for a misspelt "match"', async () => {
  await counters.set('A', 1);
  expect(await collect(counters.list({ batch: 100 }))).toHaveLength(1);
});
