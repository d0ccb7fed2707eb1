import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { Client } from 'undici';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startApp } from '../support.js';
import { connectTo } from './support.js';

const run = promisify(execFile);
const lacks = (command) => spawnSync(command, ['--version']).status !== 0;
const NO_PROXY = { env: { ...process.env, no_proxy: '*' } };
const AUTHORIZATION = 'Bearer secret';

/** Each client sends these, so that the counter ends at 6 and the entry holds "hello". */
const CALLS = [
  ['POST', '/v1/counters/a', null, {}],
  ['POST', '/v1/counters/a?by=2', null, { 'Idempotency-Key': 'once' }],
  ['POST', '/v1/counters/a', '{"by":3}', { 'Content-Type': 'application/json' }],
  ['PUT', '/v1/cache/caf%C3%A9?ttl=5m', 'hello', {}],
  ['GET', '/v1/cache/caf%C3%A9', null, {}],
].map(([method, path, body, headers]) => ({
  method,
  path,
  body,
  headers: { Authorization: AUTHORIZATION, ...headers },
}));

/** `sendAll` makes the calls, and gives the bodies of their replies, joined. */
async function expectAllOnLane(sendAll) {
  // However busy the machine, the lane waits for a body that follows its head.
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const started = await startApp({ settings: { token: 'secret' } });
  const counted = [1, 3, 6].map((value) => `{"value":${value},"ttlMs":null}`).join('');
  expect(await sendAll(`http://127.0.0.1:${started.port}`, started)).toBe(`${counted}hello`);
  expect(started.monitor.laneRequests).toBe(CALLS.length);
}

async function inTurn(send) {
  let bodies = '';
  for (const call of CALLS) bodies += await send(call);
  return bodies;
}

test.skipIf(lacks('curl'))('curl takes the lane', () =>
  expectAllOnLane((url) =>
    inTurn(async ({ method, path, body, headers }) => {
      const flags = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
      if (body !== null) flags.push('-d', body);
      return (await run('curl', ['-sS', '-X', method, ...flags, url + path], NO_PROXY)).stdout;
    }),
  ),
);

test('fetch takes the lane', () =>
  expectAllOnLane((url) =>
    inTurn(async ({ path, ...init }) => (await fetch(url + path, init)).text()),
  ));

test('undici takes the lane', () =>
  expectAllOnLane((url) => {
    const client = new Client(url);
    return inTurn(async (call) => (await client.request(call)).body.text()).finally(() =>
      client.destroy(),
    );
  }));

const PYTHON = `
import http.client, json, sys, urllib.request
library, url, calls = sys.argv[1:]
connection = http.client.HTTPConnection(url[len("http://"):])
for call in json.loads(calls):
    method, path, headers = call["method"], call["path"], call["headers"]
    body = call["body"] and call["body"].encode()
    if library == "urllib":
        reply = urllib.request.urlopen(urllib.request.Request(url + path, body, headers, method=method))
    else:
        connection.request(method, path, body, headers)
        reply = connection.getresponse()
    print(reply.read().decode(), end="")
`;

test.skipIf(lacks('python3')).each(['http.client', 'urllib'])(
  "Python's %s takes the lane",
  (library) =>
    expectAllOnLane(async (url) => {
      const args = ['-c', PYTHON, library, url, JSON.stringify(CALLS)];
      return (await run('python3', args, NO_PROXY)).stdout;
    }),
);

/** The headers of `Request.write` in Go's net/http, in its order. */
function goHead({ method, path, body, headers }, port) {
  return [
    `${method} ${path} HTTP/1.1`,
    `Host: 127.0.0.1:${port}`,
    'User-Agent: Go-http-client/1.1',
    ...(method === 'GET' ? [] : [`Content-Length: ${body?.length ?? 0}`]),
    ...Object.entries(headers).map(([name, value]) => `${name}: ${value}`),
    'Accept-Encoding: gzip',
    '\r\n',
  ].join('\r\n');
}

test("what Go's net/http writes takes the lane", () =>
  expectAllOnLane(async (_url, started) => {
    const { deliver, socket, closed } = await connectTo(started);
    for (const call of CALLS) {
      await deliver(goHead(call, started.port));
      await deliver(call.body ?? '');
    }
    socket.end();
    return (await closed).replace(/HTTP\/1.1 .*?\r\n\r\n/gs, '');
  }));
