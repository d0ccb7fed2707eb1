import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { CLOSE, head, statuses } from '../lane/support.js';
import { expectProblem, holdOperations, startApp } from '../support.js';

test.each([
  [400, 'malformed_request', 'nonsense\r\n\r\n'],
  [400, 'malformed_request', `GET /healthz HTTP/1.1\r\n${CLOSE}\r\n\r\n`],
  [400, 'malformed_request', head('PUT /v1/cache/a', 'Content-Length: 1', 'Content-Length: 2')],
  [400, 'malformed_request', `${head('PUT /v1/cache/a', 'Transfer-Encoding: chunked')}xyz\r\n`],
  [400, 'unsupported', head('CONNECT localhost:1')],
  [417, 'expectation_failed', head('GET /healthz', 'Expect: miracles', CLOSE)],
  [431, 'headers_too_large', head('GET /healthz', `Cookie: ${'a'.repeat(20_000)}`)],
])('what Node itself refuses is a problem too: %d %s', async (status, code, bytes) => {
  const { sendRaw } = await startApp();
  const reply = await sendRaw(bytes);
  expect(statuses(reply)).toEqual([status]);
  expect(reply).toContain('content-type: application/problem+json');
  expect(JSON.parse(reply.split('\r\n\r\n')[1])).toMatchObject({ status, code });
});

test.each([
  ['PUT /v1/cache/a', 2 ** 20],
  ['POST /v1/counters/a', 2 ** 16],
  ['POST /v1/counters', 2 ** 26],
  ['POST /v1/batch', 2 ** 26],
])('%s asks for a body of %d bytes, and refuses a longer one unseen', async (line, maxBytes) => {
  const { openSocket } = await startApp();
  const firstStatus = async (length) => {
    const socket = openSocket();
    socket.write(head(line, `Content-Length: ${length}`, 'Expect: 100-continue'));
    const [data] = await once(socket, 'data');
    socket.destroy();
    return statuses(String(data))[0];
  };
  expect([await firstStatus(maxBytes), await firstStatus(maxBytes + 1)]).toEqual([100, 413]);
});

test('holds a chunked body to the limit too', async () => {
  const { send } = await startApp();
  const put = (length) =>
    send('PUT /v1/cache/a', Buffer.alloc(length, 'abc'), { 'transfer-encoding': 'chunked' });
  expect((await put(2 ** 20)).status).toBe(201);
  expectProblem(await put(2 ** 20 + 1), 413, 'too_large', /--max-value/);
  expect((await send('GET /v1/cache/a')).bytes.equals(Buffer.alloc(2 ** 20, 'abc'))).toBe(true);
});

test('applies nothing of a body that is cut short', async () => {
  const { openSocket, count } = await startApp();
  await text(openSocket().end(`${head('POST /v1/counters', 'Content-Length: 9')}a\na\n`));
  expect(await count('a')).toBeUndefined();
});

test('pipelined requests take effect in order', async () => {
  const { sendRaw } = await startApp();
  const put = `${head('PUT /v1/cache/a', 'Content-Length: 3')}one`;
  const round = put + head('GET /v1/cache/a') + head('DELETE /v1/cache/a');
  const replies = await sendRaw(round.repeat(100) + head('GET /v1/cache/a', CLOSE));
  expect(statuses(replies)).toEqual([...Array(100).fill([201, 200, 204]).flat(), 404]);
});

test('a request that took effect gets its reply before the garbage after it does', async () => {
  const { sendRaw } = await startApp();
  const increment = `${head('POST /v1/counters/a', 'Content-Length: 4')}by=1`;
  expect(statuses(await sendRaw(`${increment}${increment}?\r\n\r\n`))).toEqual([200, 200, 400]);
});

// The lane stops reading instead.
test('bounds the requests that wait behind a slow one', async () => {
  const { intercept, release } = holdOperations();
  const { sendRaw, monitor } = await startApp({ intercept, settings: { fastLane: false } });
  const replies = sendRaw(
    head('GET /v1/cache/a') + head('GET /healthz').repeat(10_000) + head('GET /healthz', CLOSE),
  );
  while (monitor.requests.length === 0) await nextTurn();
  release();
  expect(statuses(await replies)).toEqual([404, ...Array(10_000).fill(200), 503]);
});

test('closing finishes a request in flight, then ends its connection', async () => {
  const { app, openSocket } = await startApp();
  const socket = openSocket();
  socket.write(head('POST /v1/counters/a', 'Content-Length: 4', 'Expect: 100-continue'));
  await once(socket, 'readable');
  const closed = app.close();
  while (app.server.listening) await nextTurn();
  socket.write('by=7');
  expect(await text(socket)).toMatch(/200 OK.*connection: close.*"value":7/s);
  await closed;
});
