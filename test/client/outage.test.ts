import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { times } from './support.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] }));
afterEach(() => vi.useRealTimers());

const json = (body, status = 200) =>
  Response.json(body, {
    status,
    headers: status === 200 ? {} : { 'content-type': 'application/problem+json' },
  });
const WAYS_TO_BE_AWAY = {
  refused() {
    const cause = Object.assign(new Error('refused'), { code: 'ECONNREFUSED', syscall: 'connect' });
    throw new TypeError('fetch failed', { cause });
  },
  cut() {
    throw new TypeError('fetch failed');
  },
  proxied: () => new Response('Bad Gateway', { status: 502 }),
  unrouted: () => new Response('404 page not found', { status: 404 }),
  stopping: () => json({ status: 503, code: 'not_ready', detail: '' }, 503),
};

/** A client whose service has answered it, and is then away until `awayMs` have passed. */
async function inOutage(awayMs, options = {}, setting = {}) {
  const { way = 'refused', hasAnswered = true, replyMs = 0 } = setting;
  const attemptsAtMs = [];
  let startMs = hasAnswered ? Infinity : Date.now();
  const result = { status: 200, value: 1, ttlMs: null };
  const client = createClient({
    ...options,
    async fetch(_, { body }) {
      const atMs = Date.now() - startMs;
      if (atMs >= 0) attemptsAtMs.push(atMs);
      if (atMs >= 0 && atMs < awayMs) return WAYS_TO_BE_AWAY[way]();
      if (atMs >= 0 && replyMs > 0) await new Promise((resolve) => setTimeout(resolve, replyMs));
      return json(body ? { results: JSON.parse(body).ops.map(() => result) } : result);
    },
  });
  if (hasAnswered) await client.counters.get('a');
  startMs = Date.now();
  async function settle(call) {
    let ending;
    call.then(
      () => (ending = { code: 'ok', atMs: Date.now() - startMs }),
      (error) => (ending = { code: error.code ?? error.name, atMs: Date.now() - startMs }),
    );
    while (!ending) {
      await new Promise(setImmediate);
      await vi.advanceTimersByTimeAsync(10);
    }
    return ending;
  }
  return { client, settle, attemptsAtMs };
}

const increment = { op: 'counter.increment', key: 'a' };
const COUNTING = {
  increment: ({ counters }) => counters.increment('a'),
  'keyed increment': ({ counters }) => counters.increment('a', { idempotencyKey: 'k' }),
  set: ({ counters }) => counters.set('a', 1),
  'atomic batch': (client) => client.batch([increment], { atomic: true }),
};
const OTHERS = {
  get: ({ counters }) => counters.get('a'),
  'cache delete': ({ cache }) => cache.delete('a'),
  stats: (client) => client.stats(),
};

test.each(
  Object.keys(COUNTING).flatMap((name) => Object.keys(WAYS_TO_BE_AWAY).map((way) => [name, way])),
)('a default %s outlasts 14 s of being %s, at two tries a second', async (name, way) => {
  const { client, settle, attemptsAtMs } = await inOutage(14_000, {}, { way });
  expect((await settle(COUNTING[name](client))).code).toBe('ok');
  const pauses = attemptsAtMs.slice(1).map((atMs, index) => atMs - attemptsAtMs[index]);
  expect(Math.max(...pauses)).toBeLessThanOrEqual(500);
});

test.each([
  ['refused', 'unreachable'],
  ['unrouted', 'unexpected_reply'],
])('being %s ends a call after 15 s, and later calls at once', async (way, expected) => {
  const { client, settle, attemptsAtMs } = await inOutage(Infinity, {}, { way });
  const { code, atMs } = await settle(client.counters.increment('a'));
  expect([code, Math.floor(atMs / 1000)]).toEqual([expected, 15]);
  attemptsAtMs.length = 0;
  await settle(client.counters.increment('a'));
  expect(attemptsAtMs).toHaveLength(4);
});

test.each(Object.keys(OTHERS))('a %s waits only if outageMs is given', async (name) => {
  const byDefault = await inOutage(5000);
  expect((await byDefault.settle(OTHERS[name](byDefault.client))).code).toBe('unreachable');
  expect(byDefault.attemptsAtMs).toHaveLength(4);
  const { client, settle } = await inOutage(70_000, { outageMs: 80_000 });
  expect((await settle(OTHERS[name](client))).code).toBe('ok');
});

test.each([
  ['never had an answer', {}, { hasAnswered: false }, 4],
  ['was given retries', { retries: 1, outageMs: 9000 }, {}, 2],
  ['was given outageMs 0', { outageMs: 0 }, {}, 4],
])('a client that %s does not wait', async (_, options, setting, attempts) => {
  const { client, settle, attemptsAtMs } = await inOutage(5000, options, setting);
  expect((await settle(client.counters.increment('a'))).code).toBe('unreachable');
  expect(attemptsAtMs).toHaveLength(attempts);
});

test('the reply of another server is no answer to wait for again', async () => {
  const setting = { way: 'unrouted', hasAnswered: false };
  const { client, settle, attemptsAtMs } = await inOutage(Infinity, {}, setting);
  expect((await settle(client.counters.increment('a'))).code).toBe('unexpected_reply');
  expect(attemptsAtMs).toHaveLength(4);
});

test('answers to other calls do not prolong the wait of one that keeps failing', async () => {
  const { settle } = await inOutage(0);
  const client = createClient({
    fetch: async (_, { method }) =>
      method === 'GET' ? json({ value: 1, ttlMs: null }) : WAYS_TO_BE_AWAY.cut(),
  });
  await client.counters.get('a');
  const readAgain = () => client.counters.get('a').then(() => void setTimeout(readAgain, 1000));
  await readAgain();
  const { code, atMs } = await settle(client.counters.increment('a'));
  expect([code, Math.floor(atMs / 1000)]).toEqual(['connection_lost', 15]);
});

test('a write that is not safe to repeat is not repeated', async () => {
  const { client, settle, attemptsAtMs } = await inOutage(5000, {}, { way: 'cut' });
  const call = client.counters.increment('a', { idempotencyKey: false });
  expect((await settle(call)).code).toBe('connection_lost');
  expect(attemptsAtMs).toHaveLength(1);
});

test("a signal and a limit's deadline win", async () => {
  const { client, settle } = await inOutage(Infinity, { outageMs: 60_000 });
  const take = await settle(client.limits.take('a', { limit: 1, per: '1s', timeoutMs: 2000 }));
  expect([take.code, Math.floor(take.atMs / 1000)]).toEqual(['timeout', 2]);
  const aborting = new AbortController();
  setTimeout(() => aborting.abort(), 3000);
  const ending = await settle(client.counters.increment('a', { signal: aborting.signal }));
  expect(ending.atMs).toBeLessThan(6000);
});

test('calls that are queued behind full requests outlast their time-out', async () => {
  const { client, settle } = await inOutage(12_000);
  const calls = Promise.all(times(5000, () => client.counters.increment('a')));
  expect((await settle(calls)).code).toBe('ok');
});

test('queued calls do not time out while the queue of an outage drains', async () => {
  const { client, settle } = await inOutage(8500, {}, { replyMs: 900 });
  const calls = Promise.all(times(10_000, () => client.counters.increment('a')));
  expect((await settle(calls)).code).toBe('ok');
});

test.each([-1, '15s', NaN])('outageMs %s is refused', (outageMs) => {
  expect(() => createClient({ outageMs })).toThrow(/outageMs/);
});
