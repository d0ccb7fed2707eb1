import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MAX_BODY_WAIT_MS } from '../../../src/http/lane/connection.js';
import { holdOperations, IS_PORTABLE, startApp } from '../support.js';
import { CLOSE, connectTo, head, statuses, until } from './support.js';

const INCREMENT = head('POST /v1/counters/a');
const LAST_INCREMENT = head('POST /v1/counters/a', CLOSE);
const CHUNKED = head('POST /v1/counters/a', 'Transfer-Encoding: chunked');
const put = (key, value) => head(`PUT /v1/cache/${key}`, `Content-Length: ${value.length}`) + value;

async function startWithHeldStore() {
  const { intercept, release } = holdOperations();
  return { ...(await startApp({ intercept })), release };
}

test.each([
  ['another route', [head('GET /healthz')], 1],
  ['an unknown route', [head('GET /nowhere')], 1],
  ['a chunked body', [`${CHUNKED}4\r`, '\nby=2\r\n0\r\n\r\n'], 1],
  ['a large value', [put('a', 'x'.repeat(500_000))], 1],
  ['a value that is refused unread', [put('a', 'x'.repeat(2 ** 20 + 1))], 1],
  ['a head in pieces', [INCREMENT.slice(0, -1), '\n'], 1],
  ['a streamed reply', [head('GET /v1/export')], 1],
  ['an unknown expectation', [head('GET /healthz', 'Expect: wonders')], 1],
  ['a chunk extension', [`${CHUNKED}4;x\r\nby=2\r\n0\r\n\r\n`], 0],
  ['an offer to upgrade', [head('GET /healthz', 'Upgrade: h2c')], 0],
])('after %s, the lane answers the next request or leaves it', async (_name, pieces, onLane) => {
  const started = await startApp();
  const { deliver, closed } = await connectTo(started);
  for (const piece of [INCREMENT, ...pieces, LAST_INCREMENT]) await deliver(piece);
  expect(statuses(await closed)).toEqual([200, expect.any(Number), 200]);
  expect(started.monitor.laneRequests).toBe(1 + onLane);
});

test('a body that the store takes later is not overwritten by other reads', async () => {
  const started = await startWithHeldStore();
  const connections = [await connectTo(started), await connectTo(started)];
  await connections[0].deliver(put('a', 'first') + head('GET /v1/cache/a', CLOSE));
  await connections[1].deliver(put('b', 'other') + head('GET /v1/cache/b', CLOSE));
  started.release();
  expect(await connections[0].closed).toMatch(/first$/);
  expect(await connections[1].closed).toMatch(/other$/);
});

test('stops reading behind a slow request, and then answers all in order', async () => {
  const started = await startWithHeldStore();
  const { socket, peer, closed } = await connectTo(started);
  socket.write(INCREMENT.repeat(9999) + LAST_INCREMENT);
  await until(() => peer.isPaused());
  await started.send('GET /healthz');
  // A stream that is paused still fills its own buffer.
  const buffered = IS_PORTABLE ? peer.readableHighWaterMark + 64 * 1024 : 0;
  expect(peer.bytesRead).toBeLessThanOrEqual(96 * 1024 + buffered);
  started.release();
  const values = [...(await closed).matchAll(/"value":(\d+)/g)].map(([, value]) => Number(value));
  expect(values).toEqual(Array.from({ length: 10_000 }, (_, index) => index + 1));
});

test.each([10_000, 200_000])(
  'stops answering a client that does not read its values of %d bytes',
  async (length) => {
    const { app, send, openSocket, monitor } = await startApp();
    const value = 'abcdefghij'.repeat(length / 10);
    const requests = 30_000_000 / length;
    await send('PUT /v1/cache/a', value);
    const accepted = once(app.server, 'connection');
    const socket = openSocket();
    socket.write(head('GET /v1/cache/a').repeat(requests) + LAST_INCREMENT);
    const [peer] = await accepted;
    await until(() => peer.isPaused() && peer.writableLength > 0);
    await send('GET /healthz');
    expect(monitor.laneRequests).toBeLessThan(requests);
    expect(peer.writableLength).toBeLessThan(length + 128 * 1024);
    expect((await text(socket)).split(`\r\n\r\n${value}HTTP/1.1 200`)).toHaveLength(requests + 1);
  },
);

test("works through the socket's streams where Node's internals are not as expected", async () => {
  const started = await startApp();
  started.app.server.prependListener('connection', ({ _handle }) => {
    for (const name of ['useUserBuffer', 'fd']) Object.defineProperty(_handle, name, {});
  });
  const { socket, peer, closed } = await connectTo(started);
  expect(peer.listenerCount('data')).toBe(1);
  const value = 'x'.repeat(500_000);
  socket.write(INCREMENT.repeat(3000) + put('a', value) + head('GET /v1/cache/a', CLOSE));
  const replies = await closed;
  expect(statuses(replies)).toEqual([...Array(3000).fill(200), 201, 200]);
  expect(replies).toContain('"value":3000');
  expect(replies.endsWith(`\r\n\r\n${value}`)).toBe(true);
  expect(started.monitor.laneRequests).toBeGreaterThan(2900);
});

test('reads in place on this version of Node, unless it is to be portable', async () => {
  const { peer } = await connectTo(await startApp());
  expect(peer.listenerCount('data')).toBe(IS_PORTABLE ? 1 : 0);
});

test("a body that is late goes to Node, and meets Node's deadline", async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const started = await startApp();
  const { server } = started.app;
  const { deliver, closed } = await connectTo(started);
  await deliver(put('a', 'late').slice(0, -1));
  const passedOn = once(server, 'request');
  vi.advanceTimersByTime(MAX_BODY_WAIT_MS);
  const [{ socket }] = await passedOn;
  server.emit('clientError', { code: 'ERR_HTTP_REQUEST_TIMEOUT' }, socket);
  expect(await closed).toMatch(/^HTTP\/1.1 408.*"request_timeout".*}$/s);
});

test.each([
  ['that never spoke', '', [408]],
  ['that is idle after the lane', INCREMENT, [200]],
  ['that is idle after Fastify', head('GET /healthz'), [200]],
  ['that is idle and stays with Fastify', head('GET /healthz', 'Upgrade: h2c'), [200]],
])('times out a connection %s', async (_name, request, expected) => {
  const started = await startApp();
  Object.assign(started.app.server, { keepAliveTimeout: 1, headersTimeout: request ? 60_000 : 1 });
  expect(statuses(await started.sendRaw(request))).toEqual(expected);
});

test.each(['POST /v1/counters/a', 'DELETE /v1/counters/a'])(
  'the idle time-out spares %s while it is being answered',
  async (line) => {
    const started = await startWithHeldStore();
    started.app.server.keepAliveTimeout = 1;
    const { deliver, closed } = await connectTo(started);
    await deliver(head(line, CLOSE));
    // This one began later, and ends only by timing out.
    await started.sendRaw(head('GET /healthz'));
    started.release();
    expect(statuses(await closed)).toHaveLength(1);
  },
);

test('closing ends an idle connection, and lets a busy one finish its request', async () => {
  const started = await startWithHeldStore();
  const [idle, busy] = [await connectTo(started), await connectTo(started)];
  // Leaves a bridge behind, which Node takes for an idle connection.
  await busy.deliver(head('GET /healthz') + INCREMENT + INCREMENT);
  const closing = started.app.close();
  expect(await idle.closed).toBe('');
  started.release();
  const replies = await busy.closed;
  expect(statuses(replies)).toEqual([200, 200]);
  expect(replies).toMatch(/Connection: close\r\n\r\n{"value":1,/);
  await closing;
});

test('forgets a waiter that disconnects with requests pipelined behind it', async () => {
  const started = await startApp();
  await started.send('POST /v1/leases/k');
  const { deliver, socket } = await connectTo(started);
  await deliver(INCREMENT + head('POST /v1/leases/k?wait=5m') + INCREMENT);
  await until(() => started.monitor.waiters() === 1);
  socket.destroy();
  await until(() => started.monitor.waiters() === 0);
  expect(await started.count('a')).toBe(1);
});
