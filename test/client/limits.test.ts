import { describe, expect, test } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { startApp } from '../http/support.js';
import { collect, losingReplies, startMock } from './support.js';

const RULE = { limit: 2, per: '1m' };

async function open(options = {}, settings?) {
  const service = await startApp({ policies: { api: { rules: [RULE] } }, settings });
  return {
    ...service,
    client: createClient({ url: `http://127.0.0.1:${service.port}`, ...options }),
  };
}

describe.each([true, false])('with batching %s', (batching) => {
  test('a refusal is a result, and a mistake harms no other call', async () => {
    const { client } = await open({ batching });
    const { limits } = client;
    await limits.take('a/b', { policy: 'api', cost: 2 });
    const [allowed, refused, tooHigh, unknown] = await Promise.allSettled([
      limits.take('a/b', RULE),
      limits.take('a/b', { policy: 'api' }),
      limits.take('a/b', { ...RULE, cost: 3 }),
      limits.take('a/b', { policy: 'none', onError: 'allow' }),
    ]);
    const held = {
      allowed: false,
      limit: 2,
      used: 2,
      remaining: 0,
      resetMs: 60_000,
      retryAfterMs: 30_000,
    };
    expect(allowed.value).toStrictEqual({
      allowed: true,
      limit: 2,
      used: 1,
      remaining: 1,
      resetMs: 30_000,
    });
    expect(refused.value).toStrictEqual(held);
    expect([tooHigh.reason.code, unknown.reason.code]).toEqual([
      'cost_too_high',
      'invalid_argument',
    ]);
    expect(
      await Promise.all([limits.peek('a/b', RULE), limits.peek('a/b', { policy: 'api' })]),
    ).toStrictEqual([allowed.value, held]);

    await Promise.all([limits.reset('a/b', { policy: 'api' }), limits.reset('other')]);
    expect(await collect(limits.list())).toMatchObject([{ key: 'a/b', limits: [{ used: 1 }] }]);
    expect(await limits.clear({ all: true })).toBe(1);
  });
});

test('a take whose reply is lost is charged once, alone, in a batch and in an atomic one', async () => {
  const rule = { limit: 10, per: 'year' };
  for (const [charges, send] of [
    [1, ({ limits }) => limits.take('a', rule)],
    [1, ({ limits }) => limits.take('a', { ...rule, idempotencyKey: 'k' })],
    [2, ({ limits }) => Promise.all([limits.take('a', rule), limits.take('a', rule)])],
    [1, (client) => client.batch([{ op: 'limit.take', key: 'a', ...rule }], { atomic: true })],
  ]) {
    const { client } = await open({ fetch: losingReplies(1) });
    await send(client);
    expect(await client.limits.peek('a', rule)).toMatchObject({ used: charges });
  }
});

test('an aborted batch gives the longest wait', async () => {
  const { client } = await open();
  const ops = ['2s', '24h'].map((per) => ({ op: 'limit.take', key: '{a}', limit: 1, per }));
  await client.batch(ops, { atomic: true });
  await expect(client.batch(ops, { atomic: true })).rejects.toMatchObject({
    code: 'aborted',
    retryAfterMs: 86_400_000,
  });
});

test('onError says what an outage means, and timeoutMs covers the retries', async () => {
  let requests = 0;
  const frozen = createClient({ url: await startMock(() => requests++), retries: 1000 });
  const take = (onError) => frozen.limits.take('a', { ...RULE, timeoutMs: 30, onError });
  expect(await take('allow')).toMatchObject({ allowed: true, error: { code: 'timeout' } });
  expect(await take('deny')).toMatchObject({ allowed: false, retryAfterMs: 1000 });
  await expect(take(undefined)).rejects.toMatchObject({ code: 'timeout' });
  expect(requests).toBeLessThanOrEqual(3);

  const behindProxy = createClient({
    url: await startMock((_, res) => res.writeHead(502).end()),
    retries: 0,
  });
  expect(await behindProxy.limits.peek('a', { ...RULE, onError: 'allow' })).toMatchObject({
    allowed: true,
  });
});

test('a wrong token or option is no outage', async () => {
  const { client } = await open({ token: 'wrong' }, { token: 'right' });
  const take = (options) => client.limits.take('a', { onError: 'allow', ...options });
  await expect(take(RULE)).rejects.toMatchObject({ code: 'unauthorized' });
  for (const options of [
    { limit: 2, per: 60_000 },
    { limit: NaN, per: '1s' },
    { ...RULE, timezone: 'UTC' },
    { ...RULE, onError: 'ignore' },
  ]) {
    await expect(take(options)).rejects.toMatchObject({ code: 'invalid_argument' });
  }
});

test('expiresAt is a Date or text', async () => {
  const { client, clock } = await open();
  const expiresAt = new Date(clock.nowMs + 3_600_000);
  const counters = await Promise.all([
    client.counters.increment('a', { expiresAt }),
    client.counters.set('b', 1, { expiresAt: expiresAt.toISOString() }),
  ]);
  await client.cache.set('a', 'x', { expiresAt });
  await client.getOrCompute('b', () => 'x', { expiresAt });
  await client.cache.set('c', 'x');
  await client.cache.touch('c', expiresAt);
  const all = [...counters, ...(await collect(client.cache.list()))];
  expect(all.map(({ ttlMs }) => ttlMs)).toEqual(Array(5).fill(3_600_000));
  await expect(client.cache.set('d', 'x', { expiresAt: Date.now() })).rejects.toThrow(/Date/);
});
