import { describe, expect, test } from 'vitest';
import { embeddedTest, expectProblem } from '../../../http/support.js';
import { startLoader, times, until } from './support.js';

const statusOf = (reply) => reply.headers['cache-status'];
const later = async (operation, store) => store.execute(operation);

describe.each([
  ['at once', undefined],
  ['later', later],
])('with a store that answers %s', (_when, intercept) => {
  test('the first of 50 callers disconnects, and 49 succeed from one call', async () => {
    const { get, origin, openSocket, waiting, health, app } = await startLoader({}, { intercept });
    const left = new Promise((resolve) =>
      app.server.once('connection', (socket) => socket.once('close', resolve)),
    );
    const first = openSocket();
    first.write('GET /v1/loaders/o/k HTTP/1.1\r\nHost: localhost\r\n\r\n');
    const call = await origin.call(1);
    const others = times(49, () => get());
    await waiting(49);
    first.destroy();
    await left;
    call.end('value');
    for (const reply of await Promise.all(others)) {
      expect(reply.text).toBe('value');
      expect(statusOf(reply)).toBe('tallycache; fwd=miss; collapsed; stored; ttl=60');
    }
    expect(origin.calls).toHaveLength(1);
    expect(health()).toMatchObject({ status: 'ok', collapsed: 49, loads: { ok: 1 } });
  });

  test('waiters fail together on a 500, and the next call succeeds', async () => {
    const { get, load, origin, waiting, health } = await startLoader({}, { intercept });
    const callers = times(10, () => get());
    await waiting(9);
    (await origin.call(1)).writeHead(500).end();
    for (const reply of await Promise.all(callers)) expectProblem(reply, 502, 'load_failed', /500/);
    expect(health()).toMatchObject({ status: 'failing', lastSuccessAtMs: null });
    expect((await load(200, 'value')).text).toBe('value');
    expect(origin.calls).toHaveLength(2);
  });
});

test('keeps the value as a cache entry until its ttl', async () => {
  const { get, load, send, clock } = await startLoader({ ttl: '10s' });
  const first = await load(200, 'one');
  const { etag } = first.headers;
  expect(statusOf(first)).toBe('tallycache; fwd=miss; stored; ttl=10');
  expect(await send('GET /v1/cache/o/k')).toMatchObject({ text: 'one', headers: { etag } });
  clock.nowMs += 9000;
  expect(statusOf(await get())).toBe('tallycache; hit; ttl=1');
  expect((await get('k', { 'if-none-match': etag })).status).toBe(304);
  clock.nowMs += 1000;
  expect((await load(200, 'two')).text).toBe('two');
});

test('a PUT during a load wins', async () => {
  const { get, send, origin } = await startLoader();
  const early = get();
  const call = await origin.call(1);
  await send('PUT /v1/cache/o/k', 'written');
  call.end('late');
  expect(statusOf(await early)).toBe('tallycache; fwd=miss');
  expect((await get()).text).toBe('written');
});

test('after a DELETE during a load, no caller joins it and its value is not stored', async () => {
  const { get, send, origin } = await startLoader();
  const early = get();
  await origin.call(1);
  await send('DELETE /v1/cache/o/k');
  const next = get();
  await origin.call(2);
  origin.calls[0].end('late');
  expect((await early).text).toBe('late');
  expect((await send('GET /v1/cache/o/k')).status).toBe(404);
  origin.calls[1].end('new');
  expect((await next).text).toBe('new');
});

test('serves a stale value while one load refreshes it', async () => {
  const { get, load, send, origin, clock, health } = await startLoader({ stale: '10s' });
  await load(200, 'old');
  clock.nowMs += 62_000;
  for (const reply of await Promise.all(times(5, () => get()))) {
    expect([reply.text, statusOf(reply)]).toEqual(['old', 'tallycache; hit; ttl=-2']);
  }
  expect((await send('GET /v1/cache/o/k')).status).toBe(404);
  (await origin.call(2)).end('new');
  await until(() => health().loads.ok === 2);
  expect((await get()).text).toBe('new');
  expect([health().stale, origin.calls.length]).toEqual([5, 2]);
});

test('falls back on a stale value only after an error, and only within staleIfError', async () => {
  const { load, clock } = await startLoader({ stale: '1s', staleIfError: '30s' });
  await load(200, 'old');
  clock.nowMs += 65_000;
  const reply = await load(503);
  expect([reply.text, statusOf(reply)]).toEqual(['old', 'tallycache; fwd=stale; ttl=-5']);
  expect((await load(200, 'new')).text).toBe('new');
  clock.nowMs += 90_000;
  expectProblem(await load(503), 502, 'load_failed');
});

test('does not fall back on a value that was deleted during the load', async () => {
  const { get, load, send, clock, origin } = await startLoader({ staleIfError: '30s' });
  await load(200, 'old');
  clock.nowMs += 65_000;
  const reply = get();
  const call = await origin.call(2);
  await send('DELETE /v1/cache/o/k');
  call.writeHead(500).end();
  expectProblem(await reply, 502, 'load_failed');
});

test('remembers "not found" for notFoundTtl, and by default not at all', async () => {
  const { get, load, clock } = await startLoader({ notFoundTtl: '5s' });
  expectProblem(await load(404), 404, 'not_found');
  expect(await get()).toMatchObject({
    status: 404,
    headers: { 'cache-status': 'tallycache; hit' },
  });
  clock.nowMs += 5000;
  expect((await load(200, 'here')).text).toBe('here');

  const forgetful = await startLoader();
  expect((await forgetful.load(410)).status).toBe(404);
  expect((await forgetful.load(200, 'here')).text).toBe('here');
});

test('a call that times out frees its key and its permit', async () => {
  const { get, health } = await startLoader({ timeout: '20ms', concurrency: '1', queue: '0' });
  expectProblem(await get(), 504, 'load_timed_out', /no value within 20 ms/);
  expectProblem(await get(), 504, 'load_timed_out', /no value within 20 ms/);
  expect(health()).toMatchObject({ running: 0, loads: { timed_out: 2 } });
});

embeddedTest('a value that cannot be stored still reaches its callers', async () => {
  const options = { memoryBytes: 4 * 2 ** 20, settings: { maxValueBytes: 8 * 2 ** 20 } };
  const { get, send, origin, waiting } = await startLoader({}, options);
  const callers = times(3, () => get());
  await waiting(2);
  (await origin.call(1)).end(Buffer.alloc(5 * 2 ** 20));
  for (const { bytes, headers } of await Promise.all(callers)) {
    expect([bytes.length, headers.etag]).toEqual([5 * 2 ** 20, undefined]);
  }
  expect((await send('POST /v1/leases/o/k?wait=0')).status).toBe(201);
});

test('takes over from a lease holder who gives up', async () => {
  const { get, send, origin, waiting } = await startLoader();
  const { lease } = (await send('POST /v1/leases/o/k')).json;
  const reply = get();
  await waiting(1);
  await send(`DELETE /v1/leases/o/k?lease=${lease}`);
  (await origin.call(1)).end('value');
  expect((await reply).text).toBe('value');
});

test('refuses an unknown loader and a bad key', async () => {
  const { get, send } = await startLoader();
  expectProblem(await send('GET /v1/loaders/constructor/k'), 404, 'unknown_loader');
  expectProblem(await send('GET /v1/loaders/o'), 400, 'invalid_key', /empty/);
  expectProblem(await get('k'.repeat(1023)), 400, 'invalid_key', /longer/);
});
