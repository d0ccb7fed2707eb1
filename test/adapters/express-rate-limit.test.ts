import express from 'express';
import { MemoryStore, rateLimit } from 'express-rate-limit';
import { expect, test, vi } from 'vitest';
import { TallycacheStore } from '../../src/adapters/express-rate-limit.js';
import { createClient } from '../../src/client-node/index.js';
import { collect, startMock } from '../client/support.js';
import { openClient, shareClock } from './support.js';

async function serve(store, options = {}) {
  const limiter = rateLimit({ windowMs: 60_000, limit: 2, store, ...options });
  const app = express()
    .use(limiter)
    .get('/:status', (req, res) => res.sendStatus(Number(req.params.status)));
  const url = await startMock(app);
  return { limiter, get: (status = 200, headers = {}) => fetch(`${url}/${status}`, { headers }) };
}

const OPTIONS = {
  defaults: { windowMs: undefined, limit: undefined },
  windowMs: { windowMs: 25_000 },
  'a limit of 0': { limit: 0, validate: false },
  'a limit that varies': { limit: async (req) => (req.path === '/200' ? 1 : 3) },
  max: { limit: undefined, max: 3 },
  'message and statusCode': { message: 'later', statusCode: 503 },
  'handler and requestPropertyName': {
    requestPropertyName: 'hits',
    handler: (req, res) => res.status(429).json(req.hits),
  },
  'draft 6': { standardHeaders: 'draft-6', legacyHeaders: false },
  'draft 7 and retryAfter': { standardHeaders: 'draft-7', retryAfter: 7 },
  'draft 8 and identifier': { standardHeaders: 'draft-8', identifier: 'site' },
  keyGenerator: { keyGenerator: (req) => req.path.repeat(500) },
  ipv6Subnet: { ipv6Subnet: 64 },
  skip: { skip: (req) => req.path === '/404' },
  skipFailedRequests: { skipFailedRequests: true },
  skipSuccessfulRequests: {
    skipSuccessfulRequests: true,
    requestWasSuccessful: (req) => req.path === '/404',
  },
  passOnStoreError: { passOnStoreError: true },
};

test.for(Object.keys(OPTIONS))(
  "it answers as the library's memory store does: %s",
  async (name) => {
    const { client, clock } = await openClient();
    const advance = shareClock(clock);
    async function repliesWith(store) {
      const refunds = vi.spyOn(store, 'decrement');
      const { get } = await serve(store, OPTIONS[name]);
      const replies = [];
      for (const waitMs of [0, 20_000, 39_999, 1]) {
        advance(waitMs);
        for (const status of [200, 404, 200]) {
          const reply = await get(status);
          const headers = [...reply.headers].filter(([name]) => /ratelimit|retry/.test(name));
          replies.push([reply.status, headers, await reply.text()]);
          await Promise.all(refunds.mock.results.map(({ value }) => value));
        }
      }
      advance(-60_000);
      return replies;
    }
    const expected = await repliesWith(new MemoryStore());
    expect(await repliesWith(new TallycacheStore({ client }))).toEqual(expected);
  },
);

test('two applications share one limit, which a new window resets', async () => {
  const { client, connect, clock } = await openClient();
  const complaints = vi.spyOn(console, 'error');
  const [a, b] = await Promise.all(
    [client, connect()].map((client) => serve(new TallycacheStore({ client }))),
  );
  expect((await a.get()).headers.get('x-ratelimit-remaining')).toBe('1');
  expect((await b.get()).status).toBe(200);
  const refused = await a.get();
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([429, '60']);
  expect(await collect(client.limits.list())).toMatchObject([
    { key: 'express-rate-limit:127.0.0.1', limits: [{ limit: 2, per: '1m', used: 3 }] },
  ]);
  clock.nowMs += 60_000;
  expect((await b.get()).status).toBe(200);
  expect(complaints).not.toHaveBeenCalled();
});

test('hits are given back, read and reset, under any key, and only under the prefix', async () => {
  const { client } = await openClient();
  const key = 'é'.repeat(2000);
  const store = new TallycacheStore({ client, prefix: 'login:' });
  const other = await serve(new TallycacheStore({ client }));
  const { get, limiter } = await serve(store, { keyGenerator: () => key, limit: () => 2 });
  await Promise.all([get(), get(), other.get()]);
  await store.decrement(key);
  expect(await limiter.getKey(key)).toMatchObject({ totalHits: 1, resetTime: expect.any(Date) });
  await limiter.resetKey(key);
  expect(await limiter.getKey(key)).toBeUndefined();
  await get();
  await store.resetAll();
  expect(await limiter.getKey(key)).toBeUndefined();
  expect(await other.limiter.getKey('127.0.0.1')).toMatchObject({ totalHits: 1 });
});

test('a frozen service fails a request after timeoutMs, or with passOnStoreError lets it pass', async () => {
  vi.spyOn(console, 'error').mockImplementation(() => {});
  const client = createClient({ url: await startMock(() => {}), timeoutMs: 3_600_000 });
  const store = () => new TallycacheStore({ client, timeoutMs: 20 });
  expect((await (await serve(store())).get()).status).toBe(500);
  expect((await (await serve(store(), { passOnStoreError: true })).get()).status).toBe(200);
});
