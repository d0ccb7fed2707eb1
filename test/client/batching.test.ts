import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createClient as createDirect } from '../../src/client-node/index.js';
import { startService } from '../support/service.js';
import { deferred } from '../support/deferred.js';
import { startRelay, times, TRANSPORTS } from './support.js';

const service = await startService(['--token', 'secret', '--read-token', 'reader']);
afterAll(() => service.stop());
const token = 'secret';
const direct = createDirect({ url: service.url, token });
beforeEach(async () => {
  await Promise.all([direct.counters.clear({ all: true }), direct.cache.clear({ all: true })]);
});

const outcomesOf = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) =>
    reason === undefined ? (value?.value ?? value) : (reason.code ?? reason),
  );

describe.each(TRANSPORTS)('over $name', ({ createClient }) => {
  async function relayed(options = {}, beforeReply?) {
    const { url, requests } = await startRelay(service.url, beforeReply);
    const { counters, cache } = createClient({ url, token, ...options });
    return { counters, cache, requests };
  }

  test('calls of one turn share a request, and run in their order', async () => {
    const { counters, cache, requests } = await relayed();
    const counted = [
      counters.set('n', 10),
      ...times(60, () => counters.increment('n')),
      counters.delete('n'),
      counters.increment('n'),
    ];
    const expected = [10n, ...times(60, (i) => BigInt(11 + i)), 70n, 1n];
    expect(await outcomesOf(counted)).toEqual(expected);
    await Promise.all([cache.set('k', 1), cache.delete('k'), cache.set('k', 2)]);
    expect(await outcomesOf([cache.get('k'), counters.get('n')])).toEqual([2, 1n]);
    expect(requests).toHaveLength(3);
  });

  test('callers that each await their own calls go on sharing requests', async () => {
    const { counters, requests } = await relayed();
    await counters.increment('n');
    const caller = async () => {
      for (let i = 0; i < 10; i++) await counters.increment('n');
    };
    await Promise.all(times(30, caller));
    expect([requests.length, (await counters.get('n')).value]).toEqual([11, 301n]);
  });

  test('a call does not wait for a slow one before it', async () => {
    const [arrived, released] = [deferred(), deferred()];
    const { counters } = await relayed({}, ({ path }) => {
      if (path.includes('slow')) return (arrived.resolve(), released.promise);
    });
    const slow = counters.increment('slow');
    await arrived.promise;
    expect((await counters.increment('quick')).value).toBe(1n);
    released.resolve();
    expect(await slow).toMatchObject({ value: 1n, replayed: false });
  });

  test('with batching off, each call has a request', async () => {
    const { counters, requests } = await relayed({ batching: false });
    await Promise.all(times(5, () => counters.increment('n')));
    expect(requests.map(({ path }) => path.split('?')[0])).toEqual(
      times(5, () => '/v1/counters/n'),
    );
  });

  test('an abort ends its own call, which is not sent if it has not left', async () => {
    const [early, late] = [new AbortController(), new AbortController()];
    const { counters } = await relayed({}, () => late.abort('late'));
    const calls = [
      counters.increment('a', { signal: early.signal }),
      counters.increment('b', { signal: late.signal }),
      counters.increment('c'),
    ];
    early.abort('early');
    expect(await outcomesOf(calls)).toEqual(['early', 'late', 1n]);
    expect(await counters.get('a')).toBeUndefined();
  });

  test('many calls share one listener on a signal, and leave none', async () => {
    const { counters } = await relayed();
    const { signal } = new AbortController();
    const calls = times(300, () => counters.increment('n', { signal }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await Promise.all(calls);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });

  test('a time-out ends its own call', async () => {
    const released = deferred();
    const { counters } = await relayed({ retries: 0 }, () => released.promise);
    const patient = times(2, () => counters.increment('patient'));
    await expect(counters.increment('hasty', { timeoutMs: 20 })).rejects.toThrow(/within 20 ms/);
    released.resolve();
    expect(await outcomesOf(patient)).toEqual([1n, 2n]);
  });

  test('the takes of one turn time out, also after an earlier one was aborted', async () => {
    const { limits } = createClient({ fetch: () => new Promise(() => {}), retries: 1000 });
    const take = (signal?) => limits.take('k', { limit: 1, per: '1s', timeoutMs: 20, signal });
    const first = new AbortController();
    const aborted = take(first.signal);
    first.abort('early');
    expect(await outcomesOf([aborted, take(), take()])).toEqual(['early', 'timeout', 'timeout']);
  });

  test('calls time out while they wait behind requests that get no reply', async () => {
    const client = createClient({ fetch: () => new Promise(() => {}), timeoutMs: 50, retries: 0 });
    const outcomes = await outcomesOf(times(10_000, () => client.counters.increment('n')));
    expect(new Set(outcomes)).toEqual(new Set(['timeout']));
  });

  test.each([1, 3])('%i bad calls harm no other, and change no order', async (count) => {
    const { counters } = await relayed();
    const calls = times(count, () => [
      counters.increment('k'.repeat(2000)),
      ...times(20, () => counters.increment('n')),
    ]);
    const expected = times(count, (i) => [
      'invalid_key',
      ...times(20, (j) => BigInt(20 * i + j + 1)),
    ]);
    expect(await outcomesOf(calls.flat())).toEqual(expected.flat());
  });

  test('a large or compressed entry is fetched apart from the others', async () => {
    const large = 'x'.repeat(100_000);
    await Promise.all([direct.cache.set('large', large), direct.cache.set('small', 1)]);
    await fetch(`${service.url}/v1/cache/packed`, {
      method: 'PUT',
      headers: {
        authorization: 'Bearer secret',
        'content-type': 'text/plain',
        'content-encoding': 'gzip',
      },
      body: gzipSync('text'),
    });
    const released = deferred();
    const { cache } = await relayed({}, ({ method }) => method === 'GET' && released.promise);
    const apart = [cache.get('large'), cache.get('packed')];
    expect(await cache.get('small')).toBe(1);
    released.resolve();
    expect(await Promise.all(apart)).toEqual([large, 'text']);
  });

  test('a read token reads in one request, beside writes that are refused', async () => {
    await Promise.all([direct.counters.set('n', 4), direct.cache.set('k', 'v')]);
    const { counters, cache, requests } = await relayed({ token: 'reader' });
    const reads = () => [counters.get('n'), cache.get('k'), cache.get('none')];
    expect([await outcomesOf(reads()), requests.length]).toEqual([[4n, 'v', undefined], 1]);
    const writes = [counters.increment('n'), counters.increment('n'), cache.set('k', 1)];
    const refused = times(3, () => 'read_only');
    expect(await outcomesOf([...writes, ...reads()])).toEqual([...refused, 4n, 'v', undefined]);
  });

  test('an idempotency key means the same alone and in a batch', async () => {
    const { counters } = await relayed();
    const keys = ['plain', '"quoted"', ' a\\b ', '"', 'k'.repeat(255)];
    const send = (idempotencyKey) => counters.increment('n', { by: 2, ttl: '1h', idempotencyKey });
    for (const key of keys) await send(key);
    const again = await Promise.all(keys.map(send));
    expect(again).toMatchObject(keys.map((_, i) => ({ value: BigInt(2 * i + 2), replayed: true })));
  });

  test('past maxPending a call is refused unsent, until others have ended', async () => {
    const { counters } = await relayed({ maxPending: 2 });
    const calls = times(3, () => counters.increment('n'));
    expect(await outcomesOf(calls)).toEqual([1n, 2n, 'too_many_calls']);
    expect(await outcomesOf(times(2, () => counters.increment('n')))).toEqual([3n, 4n]);
  });

  test('writes that are unsafe to repeat are sent once, though they share a turn with safe ones', async () => {
    let cuts = 2;
    const { counters } = await relayed({}, () => cuts-- > 0 && 'cut');
    const unsafe = times(2, () => counters.increment('unsafe', { idempotencyKey: false }));
    const safe = times(2, () => counters.increment('safe'));
    const lost = 'connection_lost';
    expect(await outcomesOf([...unsafe, ...safe])).toEqual([lost, lost, 1n, 2n]);
    expect(await outcomesOf([counters.get('unsafe'), counters.get('safe')])).toEqual([2n, 2n]);
  });

  test('the fetch option carries every request', async () => {
    const { url, requests } = await startRelay(service.url);
    let fetches = 0;
    const client = createClient({ url, token, fetch: (...args) => (fetches++, fetch(...args)) });
    await Promise.all(times(3, () => client.counters.increment('n')));
    await client.getOrCompute('k', () => 1);
    await client.import(client.export());
    await (await client.snapshot()).release();
    expect([fetches, requests.length]).toEqual([7, 7]);
  });
});

describe('callers that each await their own calls', () => {
  /** Answers requests in order, each in a turn of its own. An answer takes `delayMs` on the clock. */
  function answeredAfter(delayMs) {
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const sizes = [];
    let answered = Promise.resolve();
    const fetch = async (_, { body }) => {
      const { ops } = JSON.parse(body);
      sizes.push(ops.length);
      await (answered = answered.then(nextTurn).then(nextTurn));
      vi.advanceTimersByTime(delayMs);
      return Response.json({ results: ops.map(({ by }) => ({ status: 200, value: by })) });
    };
    return { counters: createDirect({ fetch }).counters, sizes };
  }

  test.each([
    ['split in two, which keeps both ends busy', 64, 0, [64, 32, 32, 32, 32]],
    ['stay together if they are few', 47, 0, [47, 47, 47]],
    ['stay together if the reply is slow', 64, 2, [64, 64, 64]],
  ])('%s', async (_, callers, delayMs, expected) => {
    const { counters, sizes } = answeredAfter(delayMs);
    const caller = async (by) => {
      for (let i = 0; i < 3; i++)
        expect((await counters.increment('n', { by })).value).toBe(BigInt(by));
    };
    await Promise.all(times(callers, caller));
    expect(sizes).toEqual(expected);
  });

  test('keep a result that has arrived, though an earlier caller aborts', async () => {
    const { counters } = answeredAfter(0);
    const controller = new AbortController();
    const calls = times(64, (by) => counters.increment('n', { by, signal: controller.signal }));
    await calls[0];
    controller.abort();
    expect(await outcomesOf(calls)).toEqual(times(64, BigInt));
  });
});
