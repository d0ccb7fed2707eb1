import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../../../http/support.js';

test.each([
  ['every byte value', Buffer.from([...Array(256).keys()]), {}],
  ['an empty value', Buffer.alloc(0), { 'content-type': 'text/plain' }],
  ['invalid JSON labelled as JSON', Buffer.from('{"a":'), { 'content-type': 'application/json' }],
  ['an odd type', Buffer.from('a'), { 'content-type': 'No Type; café' }],
  ['gzip', gzipSync('hello'), { 'content-encoding': 'gzip' }],
  ['the largest value', randomBytes(2 ** 20), {}],
])('gives back %s unchanged', async (_name, value, headers) => {
  const { send } = await startApp();
  const put = await send('PUT /v1/cache/a', value, headers);
  const got = await send('GET /v1/cache/a');
  expect(got.bytes.equals(value)).toBe(true);
  expect(got.headers).toMatchObject({
    'content-type': 'application/octet-stream',
    ...headers,
    etag: put.headers.etag,
    'cache-status': 'tallycache; hit',
  });
});

test('creates, replaces and deletes, apart from the counter of that name', async () => {
  const { send, count } = await startApp();
  await send('POST /v1/counters/a');
  expect((await send('PUT /v1/cache/a', 'one')).status).toBe(201);
  expect((await send('PUT /v1/cache/a', 'three')).status).toBe(204);
  const head = await send('HEAD /v1/cache/a');
  expect(head).toMatchObject({ status: 200, text: '', headers: { 'content-length': '5' } });
  expect((await send('DELETE /v1/cache/a')).status).toBe(204);
  expectProblem(await send('DELETE /v1/cache/a'), 404, 'not_found');
  expect(await count('a')).toBe(1);
});

test('honours If-Match and If-None-Match', async () => {
  const { send } = await startApp();
  const { etag } = (await send('PUT /v1/cache/a', 'one', { 'if-none-match': '*' })).headers;
  const status = async (method, name, value) =>
    (await send(`${method} /v1/cache/a`, '', { [name]: value })).status;
  expect(await status('PUT', 'if-none-match', '*')).toBe(412);
  expect(await status('GET', 'if-none-match', `"x,y", W/${etag}`)).toBe(304);
  expect(await status('GET', 'if-none-match', '"other"')).toBe(200);
  expect(await status('GET', 'if-match', '"other"')).toBe(412);
  expect(await status('PUT', 'if-match', `W/${etag}`)).toBe(412);
  expect(await status('PUT', 'if-match', etag.slice(1, -1))).toBe(400);
  expect(await status('PUT', 'if-match', '')).toBe(400);
  expect(await status('PUT', 'if-match', `"other", ${etag}`)).toBe(204);
  expect(await status('DELETE', 'if-match', etag)).toBe(412);
  expect(await status('DELETE', 'if-match', '*')).toBe(204);
  expect(await status('PUT', 'if-match', '*')).toBe(412);
});

test('expires at its ttl even with stale, and PATCH replaces the expiry', async () => {
  const { send, clock } = await startApp();
  const cacheStatus = async () => (await send('GET /v1/cache/a')).headers['cache-status'];
  await send('PUT /v1/cache/a?ttl=90', 'one');
  expect(await cacheStatus()).toBe('tallycache; hit; ttl=90');
  expect((await send('PATCH /v1/cache/a?ttl=none')).status).toBe(204);
  expect(await cacheStatus()).toBe('tallycache; hit');
  expectProblem(await send('PATCH /v1/cache/a'), 400, 'invalid_argument', /"ttl" is required/);
  await send('PUT /v1/cache/a?ttl=1s&stale=1h', 'two');
  clock.nowMs += 1000;
  expectProblem(await send('GET /v1/cache/a'), 404, 'not_found');
  expectProblem(await send('PATCH /v1/cache/a?ttl=1h'), 404, 'not_found');
});

test('passes stale on to the store', async () => {
  const seen = [];
  const intercept = (operation, store) => (seen.push(operation), store.execute(operation));
  const { send } = await startApp({ intercept });
  await send('PUT /v1/cache/a?ttl=1s&stale=2m', 'one');
  expect(seen).toMatchObject([{ ttlMs: 1000, staleMs: 120_000 }]);
});

test('refuses a Content-Type too long to store', async () => {
  const { send } = await startApp();
  const reply = await send('PUT /v1/cache/a', 'one', { 'content-type': 'a'.repeat(256) });
  expectProblem(reply, 400, 'invalid_header', /content-type/);
});

test('a stored page cannot run', async () => {
  const { send } = await startApp();
  await send('PUT /v1/cache/a', '<script>alert(1)</script>', { 'content-type': 'text/html' });
  expect((await send('GET /v1/cache/a')).headers).toMatchObject({
    'content-security-policy': "sandbox; default-src 'none'",
    'x-content-type-options': 'nosniff',
    'cross-origin-resource-policy': 'same-origin',
  });
});
