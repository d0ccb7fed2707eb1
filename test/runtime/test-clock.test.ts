import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../../dist/index.js';
import { createClient } from '../../src/client/index.js';
import { resolveObjectOptions } from '../../src/config/serve-options.js';
import { joinEmbeddedStore, openEmbeddedHost } from '../../src/spaces/embedded.js';
import { onEveryWorker } from '../support/every-worker.js';

const CLOCK = '2030-01-31T23:59:00Z';
const PATIENCE = { timeout: 60_000 };
const DAY_S = 86_400;

async function start(options = {}) {
  const server = await startServer({ clock: CLOCK, ...options });
  onTestFinished(() => server.close());
  async function send(line, body?) {
    const [method, path] = line.split(' ');
    const reply = await fetch(server.url + path, { method, body });
    const text = await reply.text();
    const isJson = /[/+]json/.test(reply.headers.get('content-type') ?? '');
    return { status: reply.status, body: isJson ? JSON.parse(text) : text };
  }
  return { ...server, send, stats: async () => (await send('GET /v1/stats')).body };
}

function openHost() {
  const host = openEmbeddedHost({
    workers: 1,
    memoryBytes: 2 ** 24,
    testClockMs: Date.parse(CLOCK),
  });
  onTestFinished(() => host.close());
  return host;
}

test("a month ends when the clock is advanced, on every worker and in the gate's headers", async () => {
  const limits = { api: { rules: [{ name: 'monthly', limit: 2, per: 'month' }] } };
  const { url, advance } = await start({ workers: 2, limits });
  const gate = () => onEveryWorker(url, 2, (send) => send('GET /v1/gate/api'));
  const both = (status, days, resetAt, resetMs) =>
    Array(2).fill({
      status,
      headers: {
        'ratelimit-policy': `"monthly";q=2;w=${days * DAY_S}`,
        'x-ratelimit-reset': String(Date.parse(resetAt) / 1000),
      },
      body: { resetMs },
    });
  expect(await gate()).toMatchObject(both(200, 31, '2030-02-01', 60_000));
  await advance('59999ms');
  expect(await gate()).toMatchObject(both(429, 31, '2030-02-01', 1));
  await advance('1ms');
  expect(await gate()).toMatchObject(both(200, 28, '2030-03-01', 28 * DAY_S * 1000));
});

test.for(['1971-01-01T00:00:00.007Z', '2999-12-01T00:00:00Z'])(
  'at %s, expiry, holds, snapshots and exports go by the clock',
  async (clock) => {
    const { url, send, stats, advance } = await start({ clock });
    const startMs = Date.parse(clock);
    const at = (ms) => new Date(startMs + ms).toISOString();
    const keysOf = async (space) => (await send(`GET /v1/${space}`)).body.items.map((it) => it.key);
    const client = createClient({ url });
    await client.counters.increment('credits', { by: 10 });
    await send('POST /v1/counters/credits?by=-4&hold=1m');
    await send('POST /v1/limits/slots?limit=1&window=concurrent&hold=1m');
    await send('PUT /v1/cache/brief?ttl=1ms', 'x');
    const dated = await send(`POST /v1/counters/dated?expiresAt=${at(10)}`);
    expect(dated.body).toMatchObject({ ttlMs: 10 });
    expect((await send(`POST /v1/counters/past?expiresAt=${at(0)}`)).status).toBe(400);
    const snapshot = (await send(`POST /v1/snapshots?expiresAt=${at(10)}`)).body;
    expect(snapshot).toMatchObject({ takenAtMs: startMs, ttlMs: 10 });
    const exported = (await send('GET /v1/export')).body;
    expect(exported).toContain(`"takenAtMs":${startMs}`);
    expect(await keysOf('cache')).toEqual(['brief']);

    await advance('10ms');
    expect([await keysOf('cache'), await keysOf('counters')]).toEqual([[], ['credits']]);
    expect(await stats()).toMatchObject({ entries: 0, counters: 1, totals: { expiries: 2 } });
    expect((await send(`DELETE /v1/snapshots/${snapshot.id}`)).body.code).toBe('snapshot_gone');
    expect((await send('GET /v1/counters/credits')).body.held).toBe(-4);
    const takeSlot = () => send('POST /v1/limits/slots?limit=1&window=concurrent');
    expect((await takeSlot()).body.retryAfterMs).toBe(59_990);

    await advance(3600);
    expect((await send('GET /v1/counters/credits')).body).not.toHaveProperty('held');
    expect((await takeSlot()).status).toBe(200);
    // The client's session has expired too, which it need not know.
    expect(await client.counters.increment('credits')).toMatchObject({ value: 11n });

    const other = await start({ clock });
    await other.send('POST /v1/import', exported);
    expect((await other.send('GET /v1/counters/dated')).body.ttlMs).toBe(10);
  },
);

test('an import may hold times up to a century from the clock', async () => {
  const { send } = await start({ clock: '2500-01-01T00:00:00Z' });
  await send('POST /v1/counters/a?ttl=36500d');
  expect((await send('POST /v1/import', (await send('GET /v1/export')).body)).status).toBe(200);
});

test('a wait ends by real time, and a lease by the clock, which wakes its waiter', async () => {
  const { send, stats, advance } = await start({ workers: 2 });
  expect((await send('POST /v1/leases/report?hold=1h')).status).toBe(201);
  expect((await send('POST /v1/leases/report?wait=20ms')).body.code).toBe('still_computing');
  const waiting = send('POST /v1/leases/report?wait=1h');
  await vi.waitUntil(async () => (await stats()).waiters === 1, PATIENCE);
  await advance('1h');
  expect((await waiting).status).toBe(201);
});

test('a waiter wakes although a stale value keeps the record of its lease', async () => {
  const host = openHost();
  const { store } = host;
  const { advance } = host.testClock();
  const value = Buffer.from('old');
  store.execute({
    op: 'cache.put',
    key: 'a',
    value,
    contentType: 'text/plain',
    ttlMs: 1,
    staleMs: 1e9,
  });
  advance(1);
  const { lease } = store.execute({ op: 'lease.acquire', key: 'a', holdMs: 1e8 });
  const end = store.awaitLeaseEnd('a', lease, AbortSignal.timeout(PATIENCE.timeout));
  advance(1e8);
  expect(await end).toMatchObject({ ended: true });
});

test('publication goes by real time', async () => {
  const sink = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void sink.close());
  await once(sink, 'listening');
  const target = `http://127.0.0.1:${sink.address().port}`;
  const { send } = await start({ sinks: [{ kind: 'webhook', target }], publishInterval: '20ms' });
  const received = once(sink, 'request');
  await send('POST /v1/counters/a');
  const [request, reply] = await received;
  const batch = await json(request);
  reply.end();
  expect(batch.to).toBeLessThanOrEqual(Date.now());
});

test('while the clock stands, history is freed and a stalled worker is found', async () => {
  const host = openHost();
  const { store } = host;
  store.execute({ op: 'counter.increment', key: 'a', by: 1n });
  const { id } = store.takeSnapshot(1000);
  store.execute({ op: 'counter.increment', key: 'a', by: 1n });
  const historyBytes = () => store.state.byName.counters.historyBytes();
  expect(historyBytes()).toBeGreaterThan(0);
  store.releaseSnapshot(id);
  await vi.waitUntil(() => historyBytes() === 0, PATIENCE);

  joinEmbeddedStore(host.handleFor(0)).state.heap.epochs.pin();
  await vi.waitUntil(() => host.stalledWorkers(1).includes(0), PATIENCE);
});

test.for([
  '2030-01-31',
  '2030-01-31T23:59:00',
  '2030-02-30T00:00:00Z',
  '1970-12-31T23:59:59Z',
  '3000-01-01T00:00:00Z',
  '',
  5,
  new Date(CLOCK),
])('the clock %j is refused', async (clock) => {
  await expect(startServer({ clock })).rejects.toThrow('clock must be a time from 1971 to 2999');
});

test('a clock is refused with Redis and with a data folder, before either is opened', async () => {
  const store = 'redis://127.0.0.1:1';
  expect(() => resolveObjectOptions([{ clock: CLOCK, store }], 2 ** 24)).toThrow(
    'clock needs the embedded store',
  );
  const dataDir = join(tmpdir(), `tallycache-clock-${process.pid}`);
  await expect(startServer({ clock: CLOCK, dataDir })).rejects.toThrow(
    'cannot be used with dataDir',
  );
  expect(existsSync(dataDir)).toBe(false);
});

test('a bad advance is refused and moves nothing', async () => {
  const { send, advance } = await start();
  for (const duration of ['-1s', -1, 'soon', '1 month', '', undefined, NaN, Infinity, {}])
    await expect(advance(duration)).rejects.toThrow('must be a duration of zero or more');
  await expect(advance('400000d')).rejects.toThrow('cannot go past the year 2999');
  await advance(0);
  expect((await send('POST /v1/snapshots')).body.takenAtMs).toBe(Date.parse(CLOCK));
  await expect((await start({ clock: undefined })).advance('1s')).rejects.toThrow('needs a clock');
});
