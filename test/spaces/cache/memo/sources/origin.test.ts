import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { expectProblem } from '../../../../http/support.js';
import { startNginx } from '../../../../support/nginx.js';
import { startLoader, times } from '../support.js';

test('a key stays one segment of the path, or is refused', async () => {
  const { get, origin } = await startLoader({}, { answer: (req, res) => res.end(req.url) });
  for (const key of ['..', '.', '../x', 'a/../../x', '..\\x', 'a/..']) {
    expectProblem(await get(encodeURIComponent(key)), 400, 'invalid_key');
  }
  expect(origin.calls).toHaveLength(0);
  for (const [key, segment] of [
    ['%2e%2e', '%252e%252e'],
    ['//a/b', '%2F%2Fa%2Fb'],
    ['a?b#c', 'a%3Fb%23c'],
    ['@é \r\n', '%40%C3%A9%20%0D%0A'],
    ['$&{key}', '%24%26%7Bkey%7D'],
    ['a..b', 'a..b'],
  ]) {
    expect((await get(encodeURIComponent(key))).text).toBe(`/items/${segment}`);
  }
});

test('follows no redirect', async () => {
  const answer = (_req, res) => res.writeHead(302, { location: '/elsewhere' }).end();
  const { get, origin } = await startLoader({}, { answer });
  expectProblem(await get(), 502, 'load_failed', /302.*redirect/);
  expect(origin.calls).toHaveLength(1);
});

test('keeps the type and the encoding', async () => {
  const headers = { 'content-type': 'text/csv', 'content-encoding': 'gzip' };
  const bytes = gzipSync('a,b');
  const { get } = await startLoader(
    {},
    { answer: (_, res) => res.writeHead(200, headers).end(bytes) },
  );
  expect(await get()).toMatchObject({ headers, bytes });
  expect(await get()).toMatchObject({ headers, bytes });
});

test.each([
  ['declared', { 'content-length': 2000 }, 1],
  ['streamed', {}, 1001],
])('cuts off a reply past --max-value: %s', async (_how, headers, bytes) => {
  const { get, load, origin, health } = await startLoader(
    {},
    { settings: { maxValueBytes: 1000 } },
  );
  const reply = get();
  const call = await origin.call(1);
  const closed = once(call, 'close');
  call.writeHead(200, headers).write(Buffer.alloc(bytes));
  expectProblem(await reply, 502, 'load_too_large', /1000 bytes/);
  await closed;
  expect(health().loads.too_large).toBe(1);
  expect((await load(200, 'x'.repeat(1000))).text).toBe('x'.repeat(1000));
});

test('sends its headers, shows them nowhere, and stores no half reply', async () => {
  const { get, send, origin, logs } = await startLoader({ headers: { 'X-Key': 'secret' } });
  const pending = get();
  const call = await origin.call(1);
  expect(call.req.headers['x-key']).toBe('secret');
  call.writeHead(200, { 'content-length': 10 }).write('half', () => call.destroy());
  const reply = await pending;
  expectProblem(reply, 502, 'load_failed', /no whole reply/);
  expect(logs).toMatchObject([{ msg: 'load failed', loader: 'o' }]);
  expect(JSON.stringify(logs) + reply.text + (await send('GET /v1/stats')).text).not.toMatch(
    /secret/,
  );
  expect((await send('GET /v1/cache/o/k')).status).toBe(404);
});

test('reuses its connection, also after a "not found"', async () => {
  const { load, origin } = await startLoader();
  let connections = 0;
  origin.server.on('connection', () => connections++);
  for (let call = 0; call < 5; call++) expect((await load(404, 'no')).status).toBe(404);
  expect(connections).toBeLessThanOrEqual(2);
});

test('loses no load to an nginx that closes idle connections at once', async () => {
  const nginx = await startNginx('keepalive_timeout 5ms; return 200 $http_user_agent;');
  onTestFinished(nginx.stop);
  const { get } = await startLoader({ url: `${nginx.url}/{key}` });
  for (const key of times(300, (n) => n)) {
    expect(await get(key)).toMatchObject({ status: 200, text: 'tallycache' });
    // Around the moment at which nginx closes.
    await sleep(key % 6);
  }
});

test('a 202 is no value', async () => {
  const { load } = await startLoader();
  expectProblem(await load(202, 'ask again'), 502, 'load_failed', /202/);
  expect((await load(200, 'done')).text).toBe('done');
});

test('stores nothing of a body without a length that is cut by a reset', async () => {
  const { get, send, origin } = await startLoader();
  const reply = get();
  const { socket } = await origin.call(1);
  socket.write('HTTP/1.1 200 OK\r\n\r\nhalf', () => socket.resetAndDestroy());
  expectProblem(await reply, 502, 'load_failed', /ECONNRESET/);
  expect((await send('GET /v1/cache/o/k')).status).toBe(404);
});

const TEXT = 'a,b\n'.repeat(10_000);
const serving = (coding, bytes) => (_, res) =>
  res.writeHead(200, { 'content-encoding': coding }).end(bytes);

test.each([
  ['gzip', gzipSync(TEXT), 'identity', '*'],
  ['x-gzip', gzipSync(TEXT), '', 'GZIP'],
  ['deflate', deflateSync(TEXT), 'deflate;q=0, *', 'deflate; q=0.1'],
  ['br', brotliCompressSync(TEXT), 'gzip, deflate', 'gzip, br'],
  ['gzip, br', brotliCompressSync(gzipSync(TEXT)), 'br', 'br,gzip'],
])(
  'decodes %s only for a caller that does not accept it',
  async (coding, bytes, without, accepting) => {
    const { send } = await startLoader({}, { answer: serving(coding, bytes) });
    // Loaded, and then from the cache.
    for (const route of times(2, () => 'GET /v1/loaders/o/k')) {
      const decoded = await send(route, undefined, { 'accept-encoding': without });
      expect(decoded).toMatchObject({ text: TEXT, headers: { vary: 'accept-encoding' } });
      expect(decoded.headers).not.toHaveProperty('content-encoding');
      const asStored = await send(route, undefined, { 'accept-encoding': accepting });
      expect(asStored).toMatchObject({ bytes, headers: { 'content-encoding': coding } });
    }
  },
);

test.each([
  ['load_too_large', 'gzip', gzipSync(TEXT)],
  ['load_failed', 'gzip', gzipSync('a,b').subarray(0, -4)],
])('answers %s for %s that it cannot decode', async (code, coding, bytes) => {
  const options = { answer: serving(coding, bytes), settings: { maxValueBytes: 1000 } };
  const { get } = await startLoader({}, options);
  const identity = { 'accept-encoding': 'identity' };
  expectProblem(await get('k', identity), 502, code);
  expect(await get()).toMatchObject({ status: 200, bytes });
});

test('passes on a coding that it does not know', async () => {
  const { get } = await startLoader({}, { answer: serving('aws-chunked', 'a') });
  expect(await get('k', { 'accept-encoding': 'gzip' })).toMatchObject({
    text: 'a',
    headers: { 'content-encoding': 'aws-chunked' },
  });
});
