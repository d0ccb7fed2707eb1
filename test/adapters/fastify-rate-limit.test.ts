import rateLimit from '@fastify/rate-limit';
import Fastify from 'fastify';
import { expect, test } from 'vitest';
import { tallycacheStore } from '../../src/adapters/fastify-rate-limit.js';
import { createClient } from '../../src/client-node/index.js';
import { startMock } from '../client/support.js';
import { openClient } from './support.js';

async function serve(storeOptions, options = {}) {
  const app = Fastify();
  await app.register(rateLimit, {
    max: 2,
    timeWindow: 60_000,
    store: tallycacheStore(storeOptions),
    ...options,
  });
  const route = (url, limit?) => app.get(url, { config: { rateLimit: limit } }, async () => 'ok');
  route('/');
  route('/own', { max: 1 });
  route('/also-own', { max: 1 });
  for (const url of ['/group/a', '/group/b']) route(url, { max: 1, groupId: 'g' });
  const manual = app.createRateLimit({ max: 5 });
  app.get('/manual', { config: { rateLimit: false } }, async (request) => {
    const calls = [undefined, undefined, { refund: true }, { increment: false }];
    const remaining = [];
    for (const call of calls) remaining.push((await manual(request, call)).remaining);
    return remaining;
  });
  const statuses = async (...urls) => {
    const all = [];
    for (const url of urls) all.push((await app.inject(url)).statusCode);
    return all;
  };
  return { app, statuses };
}

test('two applications share one limit, and a route can have its own', async () => {
  const { client, connect, clock } = await openClient();
  const [a, b] = [await serve({ client }), await serve({ client: connect() })];
  expect([await a.statuses('/'), await b.statuses('/', '/')]).toEqual([[200], [200, 429]]);
  expect((await a.app.inject('/')).headers).toMatchObject({
    'retry-after': '60',
    'x-ratelimit-remaining': '0',
  });
  expect(await a.statuses('/own', '/own', '/also-own', '/group/a', '/group/b')).toEqual([
    200, 429, 200, 200, 429,
  ]);
  expect((await a.app.inject('/manual')).json()).toEqual([4, 3, 4, 4]);
  expect(await (await serve({ client, prefix: 'other:' })).statuses('/')).toEqual([200]);
  clock.nowMs += 60_000;
  expect(await b.statuses('/', '/own')).toEqual([200, 200]);
});

test('ban and continueExceeding work, and exponentialBackoff is refused', async () => {
  const { client, clock } = await openClient();
  const { statuses } = await serve({ client }, { ban: 1, continueExceeding: true });
  await statuses('/', '/');
  clock.nowMs += 50_000;
  expect(await statuses('/')).toEqual([429]);
  clock.nowMs += 50_000;
  expect(await statuses('/')).toEqual([403]);
  await expect(serve({ client }, { exponentialBackoff: true })).rejects.toThrow(
    /exponentialBackoff/,
  );
});

test('with a timeWindow function too, a frozen service is not waited for through the retries', async () => {
  let attempts = 0;
  const client = createClient({ url: await startMock(() => attempts++) });
  const { statuses } = await serve({ client, timeoutMs: 20 }, { timeWindow: () => 60_000 });
  expect(await statuses('/')).toEqual([500]);
  expect(attempts).toBeLessThanOrEqual(2);
});

test('a frozen service fails a request after timeoutMs, or with skipOnError lets it pass', async () => {
  const client = createClient({ url: await startMock(() => {}), timeoutMs: 3_600_000 });
  const options = { client, timeoutMs: 20 };
  expect(await (await serve(options)).statuses('/')).toEqual([500]);
  expect(await (await serve(options, { skipOnError: true })).statuses('/')).toEqual([200]);
});
