import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MAX_STALL_MS } from '../../../src/http/overload/slow-readers.js';
import { until } from '../../spaces/cache/memo/support.js';
import { embeddedTest, expectProblem, startApp } from '../support.js';

/** Never rewrite this file: it stands for those that users have kept. */
const VERSION_1 = readFileSync(new URL('../../fixtures/export-v1.jsonl', import.meta.url), 'utf8');

const HEADER = '{"format":"tallycache-export","version":1}\n';
const counter = (key) => `{"kind":"counter","key":"${key}","value":1}\n`;
const trailer = (count) => `{"kind":"end","count":${count}}\n`;
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['as it was written', (text) => text],
  ['with a mark, CRLF and blank lines', (text) => `\ufeff\n${text}`.replaceAll('\n', '\r\n \r\n')],
  ['without its last line break', (text) => text.trimEnd()],
  ['as UTF-16', (text) => utf16(text).swap16()],
  ['as gzipped UTF-16', (text) => gzipSync(utf16(`\ufeff${text}`))],
])('imports a version 1 export %s', async (_name, save) => {
  const { send, count, clock } = await startApp();
  clock.nowMs = 4_000_000_000_000 - 5000;
  await send('POST /v1/counters', 'visits\nexpired\nother');
  expect((await send('POST /v1/import', save(VERSION_1))).json).toEqual({ applied: 7 });

  expect([await count('visits'), await count('expired'), await count('other')]).toEqual([
    42,
    undefined,
    1,
  ]);
  expect((await send('GET /v1/counters/caf%C3%A9%0A%F0%9F%98%80')).text).toBe(
    '{"value":-9223372036854775808,"ttlMs":5000}',
  );
  expect((await send('GET /v1/cache/empty')).headers['content-length']).toBe('0');
  expect(await send('GET /v1/cache/bytes')).toMatchObject({
    bytes: Buffer.from([0, 255, 254]),
    headers: { 'content-type': 'application/octet-stream', 'content-encoding': 'br' },
  });
  expect(await send('GET /v1/cache/users/1')).toMatchObject({
    json: { name: 'Zoë' },
    headers: { 'content-type': 'application/json', 'cache-status': 'tallycache; hit; ttl=5' },
  });
  expect((await send('GET /v1/cache/stale')).status).toBe(404);
  await send('POST /v1/leases/stale');
  expect((await send('POST /v1/leases/stale?wait=0')).text).toBe('old');
});

test('recognises a file that is cut off at any byte', async () => {
  const { send } = await startApp();
  const whole = Buffer.from(HEADER + counter('é') + trailer(1).trimEnd());
  for (let length = 0; length < whole.length; length++) {
    const reply = await send('POST /v1/import', whole.subarray(0, length));
    expectProblem(reply, 400, 'incomplete_export', /cut off/);
    expect(reply.json.applied).toBe(Number(length >= Buffer.byteLength(HEADER + counter('é')) - 1));
  }
  const gzip = gzipSync(whole).subarray(0, -4);
  expectProblem(await send('POST /v1/import', gzip), 400, 'invalid_body', /not whole/);
});

test.each([
  ['{"format":"tallycache-export","version":3,"new":true}\n', 'unsupported_version', /upgrade/],
  ['{"format":"tallycache-export"}\n', 'invalid_line', /"version"/],
  ['', 'invalid_line', /not an export/],
])('applies nothing after the header %j', async (header, code, detail) => {
  const { send, count } = await startApp();
  expectProblem(
    await send('POST /v1/import', header + counter('a') + trailer(1)),
    400,
    code,
    detail,
  );
  expect(await count('a')).toBeUndefined();
});

test.each([
  ['{"kind":"counter","key":"..","value":1}', 'invalid_line', /URL/],
  ['{"kind":"counter","key":"k","value":1.5}', 'invalid_line', /"value"/],
  [
    '{"kind":"counter","key":"k","value":1,"expiresAtMs":9000000000000000}',
    'invalid_line',
    /36500d/,
  ],
  ['{"kind":"entry","key":"k","value":"","etag":"\\"1\\""}', 'invalid_line', /"etag"/],
  ['{"kind":"entry","key":"k","value":"","contentType":"a\\r\\nb"}', 'invalid_line', /header/],
  ['{"kind":"entry","key":"k","valueBase64":"!"}', 'invalid_line', /Base64/],
  ['{"kind":"entry","key":"k","value":"123456789"}', 'too_large', /max-value/],
  ['{"kind":"receipt","key":"k"}', 'invalid_line', /"kind"/],
  ['{"kind":"end","count":2}', 'incomplete_export', /"count" is 2, but the file has 1/],
  ['{"kind":', 'invalid_line', /JSON/],
  ['{"kind":"counter","key":"\xe9","value":1}', 'invalid_line', /UTF-8/],
])('stops at %s', async (line, code, detail) => {
  const { send, count } = await startApp({ settings: { maxValueBytes: 8 } });
  const text = `${HEADER}${counter('a')}\n${line}\n${counter('b').repeat(20_000)}`;
  const reply = await send('POST /v1/import', Buffer.from(text, 'latin1'));
  expect(reply.json).toMatchObject({
    code,
    applied: 1,
    line: 4,
    detail: expect.stringMatching(detail),
  });
  expect([await count('a'), await count('b')]).toEqual([1, undefined]);
});

test('refuses text after the trailer, and a line without end', async () => {
  const { send } = await startApp({ settings: { maxValueBytes: 8 } });
  const twice = (HEADER + trailer(0)).repeat(2);
  expectProblem(await send('POST /v1/import', twice), 400, 'invalid_line', /follows the trailer/);
  const endless = gzipSync(HEADER + 'x'.repeat(2 ** 24));
  expectProblem(await send('POST /v1/import', endless), 413, 'too_large', /line is longer/);
});

embeddedTest('says exactly how far it got when the store fills', async () => {
  const { send, count } = await startApp({ memoryBytes: 4 * 2 ** 20 });
  const key = (index) => String(index).padEnd(1000, '-');
  const lines = Array.from({ length: 5000 }, (_, index) => counter(key(index)));
  const reply = await send('POST /v1/import', HEADER + lines.join('') + trailer(5000));
  expectProblem(reply, 507, 'out_of_memory');
  const { applied, line } = reply.json;
  expect(line).toBe(applied + 2);
  expect([await count(key(applied - 1)), await count(key(applied))]).toEqual([1, undefined]);
});

test('an imported entry ends a lease and reaches its waiters', async () => {
  const { send, monitor } = await startApp();
  await send('POST /v1/leases/k');
  const waiter = send('POST /v1/leases/k');
  await until(() => monitor.waiters() === 1);
  await send('POST /v1/import', `${HEADER}{"kind":"entry","key":"k","value":"v"}\n${trailer(1)}`);
  expect((await waiter).text).toBe('v');
});

async function startUpload() {
  const started = await startApp();
  const { app, port, count } = started;
  const accepted = once(app.server, 'request');
  const upload = request({ host: '127.0.0.1', port, method: 'POST', path: '/v1/import' });
  const reply = once(upload, 'response').then(([res]) => json(res));
  for (const byte of Buffer.from(HEADER + counter('é'))) upload.write(Buffer.of(byte));
  const [{ socket }] = await accepted;
  while ((await count('é')) === undefined);
  return { ...started, upload, reply, socket };
}

test("applies lines as they arrive, past Node's deadline for a request", async () => {
  const { app, upload, reply, socket } = await startUpload();
  app.server.emit('clientError', { code: 'ERR_HTTP_REQUEST_TIMEOUT' }, socket);
  upload.end(trailer(1));
  expect(await reply).toEqual({ applied: 1 });
});

test('gives up on a sender that has stalled', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const { reply, send } = await startUpload();
  await send('GET /healthz');
  await vi.advanceTimersByTimeAsync(MAX_STALL_MS);
  expect(await reply).toMatchObject({ code: 'request_timeout', applied: 1 });
});

test('ends when its sender leaves', async () => {
  const { upload, reply, monitor, logs } = await startUpload();
  upload.destroy();
  await expect(reply).rejects.toThrow();
  await until(() => monitor.requests.some((request) => request.startsWith('POST /v1/import 4')));
  expect(logs).toEqual([]);
});

/** Gives the reply to the last piece, or to the first that is refused. */
async function importInPieces(send, pieces) {
  for (let at = 0, from = ''; ; at++) {
    const more = at < pieces.length - 1;
    const reply = await send(`POST /v1/import?more=${more}${from}`, pieces[at]);
    if (!more || reply.status !== 200) return reply;
    from = `&from=${reply.json.next}`;
  }
}

test.each([
  ['a whole export', [HEADER, counter('a'), '\n', counter('b'), trailer(2)], { applied: 2 }],
  ['a bad line', [HEADER, counter('a'), '{}\n', trailer(1)], { code: 'invalid_line', line: 3 }],
  ['a wrong count', [HEADER, counter('a'), trailer(2)], { code: 'incomplete_export', applied: 1 }],
  ['no trailer', [HEADER, counter('a')], { code: 'incomplete_export', applied: 1 }],
  ['a line after the trailer', [HEADER, trailer(0), counter('a')], { code: 'invalid_line' }],
  ['no header', [counter('a'), trailer(1)], { status: 400, applied: 0 }],
])('%s comes to the same in two pieces, wherever it is cut', async (_, lines, outcome) => {
  const { send } = await startApp();
  const whole = (await send('POST /v1/import', lines.join(''))).json;
  expect(whole).toMatchObject(outcome);
  for (let cut = 0; cut <= lines.length; cut++) {
    const pieces = [lines.slice(0, cut).join(''), lines.slice(cut).join('')];
    expect((await importInPieces(send, pieces)).json).toEqual(whole);
  }
});

test('a piece needs no last line break, can be repeated, and can go to another service', async () => {
  const [one, other] = [await startApp(), await startApp()];
  const post = () => one.send('POST /v1/import?more=true', HEADER + counter('a').trim());
  const { json } = await post();
  expect((await post()).json).toEqual(json);
  const last = await other.send(`POST /v1/import?from=${json.next}`, counter('b') + trailer(2));
  expect([last.json, await one.count('a'), await other.count('b')]).toEqual([{ applied: 2 }, 1, 1]);
});

test('refuses a piece that ends within a line, and a made-up position', async () => {
  const { send } = await startApp();
  const pieces = [HEADER + counter('a').slice(0, 20), counter('a').slice(20) + trailer(1)];
  expectProblem(await importInPieces(send, pieces), 400, 'invalid_line');
  expectProblem(await send('POST /v1/import?from=2', trailer(0)), 400, 'invalid_argument');
});
