import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { expectProblem } from '../../http/support.js';
import { startLoader } from '../support.js';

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
