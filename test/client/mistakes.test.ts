/** Calls that would silently lose or mix up data are refused, or done right. */
import { runInNewContext } from 'node:vm';
import { afterAll, describe, expect, test } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { openModule } from '../../src/spaces/cache/memo/sources/module.js';
import { startService } from '../support/service.js';
import { collect, times } from './support.js';

const service = await startService();
afterAll(() => service.stop());
const { url } = service;
const client = createClient({ url });
const { counters, cache } = client;
const refusal = (text) => ({ code: 'invalid_argument', message: expect.stringContaining(text) });

describe('update', () => {
  async function updated(text, contentType, change) {
    await cache.set('doc', text, { contentType });
    await client.update('doc', change);
    const entry = await cache.getEntry('doc');
    return [Buffer.from(entry.bytes).toString(), entry.contentType];
  }

  test.each([
    '{"id":1234567890123456789,"n":1}',
    '{"a":[9007199254740993,9007199254740992,{"b":-12345678901234567890123}],"n":1}',
    '{"price":1.10,"zero":-0,"e":1E3,"pi":3.14159265358979323846,"tiny":1e-999,"n":1}',
    '{"huge":1e999,"n":1}',
    '{"text":"12345678901234567890 \\" 1.0","__proto__":1.0,"n":1}',
  ])('keeps the rest of %s', async (text) => {
    const expected = [text.replace('"n":1', '"n":2'), 'application/ld+json'];
    for (const change of [(doc) => ({ ...doc, n: 2 }), (doc) => ((doc.n = 2), doc)]) {
      expect(await updated(text, 'application/ld+json', change)).toEqual(expected);
    }
  });

  test('keeps the digits of numbers that move, or refuses', async () => {
    const list = '[{"id":1234567890123456789},{"id":1234567890123456788}]';
    const [rest] = await updated(list, 'application/json', (items) => items.slice(1));
    expect(rest).toBe('[{"id":1234567890123456788}]');
    const bare = '[1234567890123456789,1234567890123456788]';
    const shifted = updated(bare, 'application/json', (ids) => ids.slice(1));
    await expect(shifted).rejects.toMatchObject(refusal('nothing was stored'));
  });

  test.each([
    ['<p>', 'text/html', (text) => `${text}é`, '<p>é', 'text/html'],
    ['a', 'text/csv; charset=latin1', () => 'b', 'b', 'text/csv; charset=latin1'],
    ['a', 'text/csv; charset="latin1"', () => 'é', 'é', 'text/csv; charset=utf-8'],
    ['"a"', 'application/json', (text) => `${text}b`, '"ab"', 'application/json'],
    ['<a/>', 'image/svg+xml', (bytes) => bytes.slice(1), 'a/>', 'image/svg+xml'],
    ['<a/>', 'application/xml', () => '<b/>', '<b/>', 'application/xml'],
    ['a', 'text/html', () => [1], '[1]', 'application/json'],
  ])('gives %s of %s the right type', async (text, type, change, ...expected) => {
    expect(await updated(text, type, change)).toEqual(expected);
  });
});

describe('memoize', () => {
  // As release 0.1.0 made them.
  test.each([
    [[], '[]'],
    [
      [1, '1', 1n, true, null, undefined, NaN, 1.5e300],
      '[1,"1",1n,true,null,undefined,NaN,1.5e+300]',
    ],
    [
      [{ b: [1, { d: 2, c: undefined }], a: 'é/"' }],
      '[{"a":"é/\\"","b":[1,{"c":undefined,"d":2}]}]',
    ],
    [[new Date(5), Object.assign(Object.create(null), { a: 1 })], '[Date(5),{"a":1}]'],
    [[{ 'a b': 1, a: 2, 10: 3, 9: 4 }], '[{"10":3,"9":4,"a b":1,"a":2}]'],
    [['x'.repeat(508)], `["${'x'.repeat(508)}"]`],
    [['x'.repeat(509)], 'a673effbf791824fa0232a6502ad3b32a2a99a3547d4403ae50f3ec9e096afab'],
  ])('finds the entry that the release stored (%#)', async (args, key) => {
    await cache.set(`pinned:${key}`, 'stored');
    expect(await client.memoize(() => 'computed', { name: 'pinned' })(...args)).toBe('stored');
  });

  const circular = { next: {} };
  circular.next = circular;
  test.each([
    ['a symbol as a key', { n: { [Symbol('above')]: 5 } }],
    ['a symbol', Symbol('a')],
    ['a function', { where: () => true }],
    ['a hidden field', Object.defineProperty({}, 'id', { value: 1 })],
    ['an array with a field', Object.assign([1], { limit: 5 })],
    ['an instance', new URL('http://a.test')],
    ['a circle', circular],
  ])('refuses %s as an argument', async (_, argument) => {
    const memoized = client.memoize(() => 1, { name: 'odd' });
    await expect(memoized(argument)).rejects.toMatchObject(refusal('"key" option'));
  });

  test('awaits "key", and takes only text or a number from it', async () => {
    const echo = client.memoize((id) => ({ id }), { name: 'echo', key: async (id) => id });
    expect([await echo(1), await echo('b')]).toEqual([{ id: 1 }, { id: 'b' }]);
    expect(await cache.get('echo:1')).toEqual({ id: 1 });
    for (const id of [undefined, null, {}, [1], NaN, true, Symbol('a')]) {
      await expect(echo(id)).rejects.toMatchObject(refusal('"key" must give'));
    }
  });

  test('passes "this" on, and wants a name for a bound function', async () => {
    const table = {
      name: 'users',
      find(id) {
        return `${this.name} ${id}`;
      },
    };
    expect(() => client.memoize(table.find.bind(table))).toThrow(/is bound.*"name"/);
    expect(await client.memoize(table.find.bind(table), { name: 'bound' })(2)).toBe('users 2');
    table.find = client.memoize(table.find);
    expect(await table.find(1)).toBe('users 1');
  });
});

describe('a value that JSON would empty or corrupt', () => {
  class Account {
    #cents = 5;
    get cents() {
      return this.#cents;
    }
  }

  test.each([
    [new Map([[1, 2]]), 'value is a Map'],
    [{ tags: new Set([1]) }, 'value.tags is a Set'],
    [new Blob(['a']), 'value is a Blob'],
    [{ rows: [{ 'a b': new Uint8Array(1) }] }, 'value.rows[0]["a b"] is a Uint8Array'],
    [[new Error('no')], 'value[0] is an Error'],
    [{ user: Promise.resolve() }, 'value.user is a Promise'],
    [{ ratio: NaN }, 'value.ratio is NaN'],
    [{ id: 1n }, 'value.id is a bigint'],
    [{ at: new Date(NaN) }, 'value.at is an invalid Date'],
    [/a/, 'value is a RegExp'],
    [new Response('a'), 'value is a Response'],
    [new URLSearchParams('a=1'), 'value is a URLSearchParams'],
    [[1].values(), 'value is an Array Iterator'],
    [new Account(), 'value is an Account without public fields'],
    [{ [Symbol('a')]: 1 }, 'value is an object with only symbols'],
  ])('is refused on every path (%#)', async (value, where) => {
    for (const call of [
      () => client.getOrCompute('lossy', () => value, { waitMs: 0 }),
      () => cache.set('lossy', value),
      () => client.update('lossy', () => value),
      () => client.batch([{ op: 'cache.put', key: 'lossy', value }]),
    ]) {
      await expect(call()).rejects.toMatchObject(refusal(where));
    }
    expect(await cache.get('lossy')).toBeUndefined();
  });

  test('is refused from a module loader', async () => {
    const path = new URL('map-loader.js', import.meta.url).pathname;
    const source = await openModule({ path }, 1000);
    await expect(source.fetch('a', new AbortController().signal)).rejects.toThrow(
      'value.byId is a Map',
    );
  });
});

describe('options', () => {
  test.each([
    [() => cache.set('o', 1, 60_000), "{ ttl: '60s' }"],
    [() => cache.set('o', 1, '60s'), "{ ttl: '60s' }"],
    [() => cache.set('o', 1, new Date()), "{ ttl: '60s' }"],
    [() => cache.set('o', 1, { ttlMs: 1000 }), 'write "ttl"'],
    [() => cache.set('o', 1, { EX: 60 }), 'write "ttl"'],
    [() => cache.set('o', 1, { timeToLive: 60 }), 'write "ttl"'],
    [() => cache.set('o', 1, { ttl: 60 }), 'needs a unit'],
    [() => cache.set('o', 1, { NX: true }), 'write "ifAbsent"'],
    [() => counters.increment('o', 5), '{ by: 5 }'],
    [() => counters.increment('o', 5n), '{ by: 5 }'],
    [() => counters.increment('o', { amount: 5 }), 'write "by"'],
    [() => counters.increment('o', { idempotency_key: 'a' }), 'write "idempotencyKey"'],
    [() => counters.set('o', 1, 60), "{ ttl: '60s' }"],
    [() => counters.get('o', new AbortController().signal), '{ signal: … }'],
    [() => counters.clear({ all: true, prefx: 'o' }), 'write "prefix"'],
    [() => collect(client.export('o')), '{ prefix: … }'],
    [() => client.getOrCompute('o', () => 1, 60), "{ ttl: '60s' }"],
    [() => client.memoize(Math.abs, { maxAge: 60 }), 'write "ttl"'],
    [() => client.update('o', () => 1, { TTL: '1m' }), 'write "ttl"'],
    [() => client.batch([], true), '{ atomic: … }'],
    [() => createClient(url), '{ url: … }'],
    [() => createClient({ baseUrl: url }), 'write "url"'],
  ])('%s is refused', async (call, advice) => {
    await expect((async () => call())()).rejects.toMatchObject(refusal(advice));
    expect([await cache.get('o'), await counters.get('o')]).toEqual([undefined, undefined]);
  });

  test.each([
    [() => counters.increment('o', { idempotencyKey: 'a', idempotencyTtl: '24h' }), 'service'],
    [() => counters.increment('o', { idempotencyTtl: '24h' }), '--idempotency-ttl'],
    [() => client.limits.take('o', { policy: 'p', idempotencyTTL: '1h' }), '--idempotency-ttl'],
    [() => counters.increment('o', { idempotent: true }), 'leave it out'],
    [() => client.getOrCompute('o', () => 1, { lockTtl: '5s' }), 'leave it out'],
    [() => client.getOrCompute('o', () => 1, { waitSeconds: 5 }), 'leave it out'],
    [() => client.getOrCompute('o', () => 1, { staleTime: '5s' }), 'leave it out'],
    [() => cache.set('o', 1, { ttlJitter: '5s' }), 'leave it out'],
    [() => cache.set('o', 1, { staleTtl: '5s' }), 'write "stale"'],
    [() => collect(cache.list({ limit: 5 })), 'leave it out'],
    [() => createClient({ retryDelay: 500 }), 'leave it out'],
  ])('%s gets no hint that would change its meaning', async (call, advice) => {
    await expect((async () => call())()).rejects.toMatchObject(refusal(advice));
  });

  test.each([
    ...['tag', 'tags', 'matches', 'pattern', 'suffix', 'keys', 'form', 'top', 'olderThan', 'limit'],
    ...['except', 'where', 'dry_run', 'snapshot', 'onlyExpired', 'policy', 'namespace', 'ifMatch'],
  ])('a clear with "%s" is refused', async (name) => {
    await Promise.all([cache.set('r:1', 1), counters.set('r:1', 1)]);
    for (const space of [cache, counters, client.limits])
      for (const which of [{ prefix: 'r:' }, { all: true }])
        await expect(space.clear({ ...which, [name]: 'x' })).rejects.toMatchObject(refusal(name));
    expect([await cache.get('r:1'), (await counters.get('r:1')).value]).toEqual([1, 1n]);
  });

  test.each([
    () => counters.delete('r:1', { expect: 5 }),
    () => counters.delete('r:1', { ifValue: 5 }),
    () => cache.delete('r:1', { tag: 'x' }),
    () => cache.delete('r:1', { ifUnmodifiedSince: new Date() }),
    () => client.limits.reset('r:1', { rule: 'burst' }),
  ])('the condition of %s is refused', async (call) => {
    await expect(call()).rejects.toMatchObject(refusal('would not narrow'));
  });

  test('a delete passes over fields that narrow nothing', async () => {
    await Promise.all([cache.set('p:1', 1), cache.set('p:2', 1)]);
    const shared = { ttl: '1h', pageSize: 5, requestId: 'a', logger: console, tag: undefined };
    expect(await cache.delete('p:1', shared)).toBe(true);
    expect(await cache.clear({ ...shared, prefix: 'p:' })).toBe(1);
  });

  test('a bigint stands wherever a whole number does', async () => {
    const big = createClient({ url, timeoutMs: 9000n, retries: 1n, maxPending: 50n });
    const rule = { limit: 1000n, per: '1h', burst: 2000n, cost: 5n, timeoutMs: 9000n };
    expect(await big.limits.take('big', rule)).toMatchObject({ allowed: true, used: 5 });
    const quota = { key: 'big', limit: 9n, per: 'month', startDay: 2n, cost: 2n };
    expect(await big.batch([{ op: 'limit.take', ...quota }])).toMatchObject([{ remaining: 7 }]);
    await big.limits.reset('big', rule);
    const table = { keyColumn: 1n, amountColumn: 2n, header: false, timeoutMs: 9000n };
    expect(await big.counters.countLines('big1,4\nbig2,5', table)).toBe(2);
    expect((await big.counters.top(1n, { prefix: 'big' })).items).toHaveLength(1);
    expect(await collect(big.counters.list({ prefix: 'big', pageSize: 1n }))).toHaveLength(2);
    expect(await big.getOrCompute('big', () => 1, { holdMs: 9000n, waitMs: 9000n })).toBe(1);
    expect(await big.update('big', (n) => n + 1, { attempts: 2n })).toBe(2);
    await expect(big.limits.take('big', { ...rule, cost: 2n ** 53n + 1n })).rejects.toMatchObject(
      refusal('"cost"'),
    );
    const down = createClient({ fetch: () => Promise.reject(new TypeError()), retries: 0n });
    expect(await down.limits.take('big', { ...rule, onError: 'allow' })).toMatchObject({
      limit: 1000,
      remaining: 1000,
    });
  });

  test("a program's other fields pass, as does null for a default", async () => {
    const settings = { url, host: 'a.test', port: 1, logger: console };
    const shared = { ttl: '1h', ttlMs: 3_600_000, by: 2, userId: 7, timeoutMs: null, signal: null };
    const { counters, cache } = createClient(settings);
    expect((await counters.increment('shared', shared)).value).toBe(2n);
    await cache.set('shared', 1, shared);
    expect(await client.update('shared', (n) => n + 1, shared)).toBe(2);
    expect(await client.getOrCompute('shared2', () => 3, shared)).toBe(3);
  });
});

describe('a computation', () => {
  test('that asks for its own key fails at once, also by way of another', async () => {
    const other = createClient({ url });
    const a = () => client.getOrCompute('a', b);
    const b = () => other.getOrCompute('b', a);
    await expect(a()).rejects.toMatchObject({ code: 'recursive_computation' });
    expect(await client.getOrCompute('a', () => 1, { waitMs: 0 })).toBe(1);
  });

  test('may ask for other keys, while other callers wait for it', async () => {
    const fib = client.memoize(
      async (n) =>
        n < 2 ? n : (await Promise.all([fib(n - 1), fib(n - 2)])).reduce((a, b) => a + b),
      { name: 'fib' },
    );
    expect(await Promise.all(times(3, () => fib(10)))).toEqual([55, 55, 55]);
  });
});

test('a date and bytes of another realm are what they are', async () => {
  const [expiresAt, bytes] = runInNewContext(
    '[new Date(Date.now() + 1e6), Uint8Array.of(7).buffer]',
  );
  await cache.set('realm', bytes, { expiresAt });
  expect(await cache.touch('realm', expiresAt)).toBe(true);
  expect(await cache.get('realm')).toEqual(Uint8Array.of(7));
});

test('results and errors can be serialised, exactly', async () => {
  const json = async (result) => JSON.stringify(await result);
  expect(await json(counters.increment('json'))).toBe('{"value":1,"ttlMs":null,"replayed":false}');
  await counters.set('json', 2n ** 62n);
  const results = [
    ...times(2, () => counters.get('json')),
    counters.top(1, { prefix: 'json' }),
    collect(counters.list({ prefix: 'json' })),
    client.batch([{ op: 'counter.get', key: 'json' }]),
    counters.increment('json', { max: 0 }).catch((error) => error),
  ];
  for (const result of results)
    expect(await json(result)).toContain('"value":"4611686018427387904"');
  expect(await counters.delete('json')).toStrictEqual({
    value: 2n ** 62n,
    ttlMs: null,
    replayed: false,
  });
});

test('an import that loses the service half-way does not claim that nothing was sent', async () => {
  const lines = times(
    2,
    (i) => `{"kind":"entry","key":"half${i}","value":"${'x'.repeat(600_000)}"}\n`,
  );
  let pieces = 0;
  const refused = new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } });
  const flaky = createClient({
    url,
    retries: 0,
    fetch: (...args) => (pieces++ ? Promise.reject(refused) : fetch(...args)),
  });
  const text = `{"format":"tallycache-export","version":1}\n${lines.join('')}`;
  await expect(flaky.import(text)).rejects.toMatchObject({ code: 'connection_lost' });
});
