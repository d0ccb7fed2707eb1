import { randomUUID } from 'node:crypto';
import { afterAll, expect, test, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { deferred } from '../support/deferred.js';
import { startService } from '../support/service.js';
import { times } from './support.js';

const service = await startService();
afterAll(() => service.stop());
const { url } = service;
const client = createClient({ url });
const failure = new Error('the origin is down');
const SHARING = { shareErrors: true };

const outcomesOf = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) => reason ?? value);

/** Starts a computation, and a sharing caller that waits for it. */
async function startPair(options = {}) {
  const key = randomUUID();
  const [began, work, isWaiting] = times(3, () => deferred());
  const first = client.getOrCompute(key, () => (began.resolve(), work.promise), options);
  await began.promise;
  const watched = createClient({
    url,
    fetch: (target, init) => (
      /wait=[1-9]/.test(target) && isWaiting.resolve(),
      fetch(target, init)
    ),
  });
  const second = watched.getOrCompute(key, () => 'second', SHARING);
  await isWaiting.promise;
  return { key, work, outcomes: outcomesOf([first, second]) };
}

test.each([
  [
    'getOrCompute',
    (fn, options, key = randomUUID()) =>
      () =>
        client.getOrCompute(key, fn, options),
  ],
  ['memoize', (fn, options) => client.memoize(fn, { ...options, name: randomUUID() })],
])('ten callers of %s fail with one call, and later ones try again', async (_, wrap) => {
  for (const [options, expected] of [
    [SHARING, 1],
    [{}, 10],
  ]) {
    const fn = vi.fn(() => Promise.reject(failure));
    const call = wrap(fn, options);
    for (const outcome of await outcomesOf(times(10, () => call()))) expect(outcome).toBe(failure);
    expect(fn).toHaveBeenCalledTimes(expected);
    fn.mockResolvedValue('back');
    expect(await call()).toBe('back');
  }
});

test('a waiter gets the failure, and leaves the key free', async () => {
  const { key, work, outcomes } = await startPair();
  work.resolve(Promise.reject(failure));
  expect(await outcomes).toEqual([failure, failure]);
  expect(await client.getOrCompute(key, () => 'third', { waitMs: 20_000 })).toBe('third');
});

test('a waiter gets a value, and computes if there is none', async () => {
  for (const value of ['first', undefined]) {
    const { work, outcomes } = await startPair();
    work.resolve(value);
    expect(await outcomes).toEqual([value, value ?? 'second']);
  }
});

test("another caller's abort is not shared", async () => {
  const controller = new AbortController();
  const { outcomes } = await startPair({ signal: controller.signal });
  controller.abort('enough');
  expect(await outcomes).toEqual(['enough', 'second']);
});

test('a stale value is served in place of the failure', async () => {
  const key = randomUUID();
  await client.cache.set(key, 'old', { ttl: '1ms', stale: '1h' });
  await vi.waitUntil(async () => (await client.cache.get(key)) === undefined, { timeout: 20_000 });
  const [began, work, failed] = times(3, () => deferred());
  const first = client.getOrCompute(key, () => (began.resolve(), work.promise), SHARING);
  await began.promise;
  // Its reply comes only after the failure.
  const slow = createClient({
    url,
    async fetch(...args) {
      const response = await fetch(...args);
      work.resolve(Promise.reject(failure));
      return failed.promise.then(() => response);
    },
  });
  const second = slow.getOrCompute(key, () => 'second', SHARING);
  expect(await outcomesOf([first.finally(failed.resolve), second])).toEqual([failure, 'old']);
});
