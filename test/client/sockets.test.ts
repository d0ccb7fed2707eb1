/** The Node client's own connections, against a server that sends exactly the bytes of a test. */
import { once } from 'node:events';
import { createServer, Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { Pool } from '../../src/client-node/pool.js';
import { startMock, times } from './support.js';

const reply = (body, fields = '', start = 'HTTP/1.1 200 OK') =>
  `${start}\r\n${fields}Content-Length: ${body.length}\r\n\r\n${body}`;

/** `answer` is called for each piece of a request that arrives. */
async function startRaw(answer, host = '127.0.0.1') {
  const sockets = [];
  const received = [];
  const server = createServer((socket) => {
    sockets.push(socket);
    socket.on('error', () => {});
    socket.on('data', (bytes) => answer(socket, received.push(bytes.toString('latin1'))));
  }).listen(0, host);
  await once(server, 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const url = `http://${host.includes(':') ? `[${host}]` : host}:${server.address().port}`;
  return { url, sockets, received, send: sender(url) };
}

function sender(origin, maxConnections?) {
  const pool = new Pool(origin, undefined, maxConnections);
  return (request = {}, isLate?) => {
    let cancel;
    const outcome = new Promise((resolve) => {
      cancel = pool.exchange(
        { method: 'GET', origin, path: '/', headers: {}, body: undefined, ...request },
        {
          isLate,
          answered: ({ bytes }) => resolve(Buffer.from(bytes).toString()),
          failed: (_, wasSent) => resolve({ wasSent }),
        },
      );
    });
    return Object.assign(outcome, { cancel });
  };
}

test.each([
  ['a plain reply', reply('a'), 1],
  ['a 204', 'HTTP/1.1 204 No Content\r\n\r\n', 1],
  ['HTTP/1.0 with keep-alive', reply('a', 'Connection: Keep-Alive\r\n', 'HTTP/1.0 200 OK'), 1],
  ['HTTP/1.0', reply('a', '', 'HTTP/1.0 200 OK'), 2],
  ['Connection: close', reply('a', 'Connection: x, Close\r\n'), 2],
  ['a time-out of 0', reply('a', 'Keep-Alive: timeout=0\r\n'), 2],
  ['a 204 with a length', 'HTTP/1.1 204 No Content\r\nContent-Length: 1\r\n\r\n', 2],
  ['a reply with another behind it', reply('a') + reply('b'), 2],
])('after %s, two requests have used the right number of connections', async (_, text, count) => {
  const { send, sockets } = await startRaw((socket) => socket.write(text));
  const body = text.includes('204') ? '' : 'a';
  expect([await send(), await send(), sockets.length]).toEqual([body, body, count]);
});

test('a reply that nobody asked for closes an idle connection', async () => {
  const { send, sockets } = await startRaw((socket, count) => socket.write(reply(`${count}`)));
  await send();
  sockets[0].write(reply('late', '', 'HTTP/1.1 408 Request Timeout'));
  await once(sockets[0], 'close');
  expect(await send()).toBe('2');
});

test('the reply to a request that was cut off reaches no other', async () => {
  const { send, sockets } = await startRaw((socket, count) => {
    if (count === 1) first.cancel();
    socket.write(reply(`${count}`));
    if (count === 1) second.resolve(send());
  });
  const second = {};
  const outcome = new Promise((resolve) => (second.resolve = resolve));
  const first = send();
  expect([await outcome, sockets.length]).toEqual(['2', 2]);
});

test('cutting off a request that has its reply leaves the next one alone', async () => {
  const { send } = await startRaw((socket, count) => socket.write(reply(`${count}`)));
  const first = send();
  await first;
  const second = send();
  first.cancel();
  expect(await second).toBe('2');
});

test('a connection is not used again if the reply came before the request was out', async () => {
  const { send, sockets } = await startRaw((socket) => socket.pause().write(reply('early')));
  expect(await send({ method: 'PUT', body: new Uint8Array(32 << 20) })).toBe('early');
  expect([await send(), sockets.length]).toEqual(['early', 2]);
});

test.each([
  ['a close ends a body without a length', (it) => it.end('HTTP/1.1 200 OK\r\n\r\nab'), 'ab'],
  ['a close fails a short body', (it) => it.end(reply('ab').slice(0, -1)), { wasSent: true }],
  ['a reset fails a request', (it) => it.resetAndDestroy(), { wasSent: true }],
  ['a malformed reply fails a request', (it) => it.write('SSH-2.0\r\n'), { wasSent: true }],
])('%s', async (_, answer, expected) => {
  expect(await (await startRaw(answer)).send()).toEqual(expected);
});

test.each([
  ['reset', (socket) => socket.resetAndDestroy()],
  ['silent', (_, cutOff) => cutOff()],
])('after a %s connection, a retry does not go through the other idle ones', async (_, fail) => {
  let dead = [];
  let cutOff;
  const { send, sockets } = await startRaw((socket) =>
    dead.includes(socket) ? fail(socket, cutOff) : socket.write(reply('a')),
  );
  await Promise.all(times(5, () => send()));
  dead = [...sockets];
  const sendOrCutOff = () =>
    new Promise((resolve) => {
      const outcome = send();
      cutOff = () => resolve(outcome.cancel());
      outcome.then(resolve);
    });
  await sendOrCutOff();
  expect([await sendOrCutOff(), await sendOrCutOff(), sockets.length]).toEqual(['a', 'a', 6]);
});

/** The 10 s to connect become 100 ms. */
function hastenSocketTimers() {
  const { setTimeout } = Socket.prototype;
  const spy = vi.spyOn(Socket.prototype, 'setTimeout').mockImplementation(function (ms) {
    return setTimeout.call(this, ms / 100);
  });
  onTestFinished(() => spy.mockRestore());
}

test('a blocked event loop does not use up the time to connect', async () => {
  const { send } = await startRaw((socket) => socket.write(reply('a')));
  hastenSocketTimers();
  // From here, timers run before the loop looks at sockets again.
  await nextTurn();
  const outcome = send();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
  expect(await outcome).toBe('a');
});

test('a handshake that is never answered fails, with nothing sent', async () => {
  const { url } = await startRaw(() => {});
  hastenSocketTimers();
  expect(await sender(url.replace('http', 'https'))()).toEqual({ wasSent: false });
});

test('an idle connection is closed before the time that the server announces', async () => {
  const { send, sockets } = await startRaw((it) =>
    it.write(reply('', 'Keep-Alive: timeout=1\r\n')),
  );
  await send();
  await once(sockets[0], 'end');
});

test.each([
  ['', 3999, 4000],
  ['Keep-Alive: timeout=5, max=100\r\n', 2499, 2500],
  ['Keep-Alive: timeout=600\r\n', 29_999, 30_000],
])('with %j, a process that slept reconnects only if it is due', async (field, ...pauses) => {
  const { send, sockets } = await startRaw((socket) => socket.write(reply('', field)));
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const counts = [];
  for (const pauseMs of [0, ...pauses]) {
    vi.setSystemTime(Date.now() + pauseMs);
    await send();
    counts.push(sockets.length);
  }
  expect(counts).toEqual([1, 1, 2]);
});

test.each([
  { path: '/a HTTP/1.1\r\n\r\nGET /b' },
  { path: '/\u010d\u010a' },
  { headers: { a: 'b\r\nc: d' } },
  { headers: { a: 'b\u010d\u010ac: d' } },
  { headers: { 'a\n': 'b' } },
])('%j is not sent', async (request) => {
  const { send, received } = await startRaw((socket) => socket.write(reply('')));
  expect([await send(request), await send(request)]).toEqual(times(2, () => ({ wasSent: false })));
  await send();
  expect(received).toEqual([expect.stringMatching(/^GET \/ HTTP\/1.1\r\nhost: [\d.:]+\r\n\r\n$/)]);
});

test('headers go as Latin-1 and text as UTF-8, and a write always has a length', async () => {
  const url = await startMock(async (request, response) => {
    const { a, 'content-length': length } = request.headers;
    response.end(`${a} ${length} ${Buffer.concat(await request.toArray())}`);
  });
  const send = sender(url);
  expect(await send({ method: 'PUT', headers: { a: 'é' }, body: '€' })).toBe('é 3 €');
  expect(await send({ method: 'POST', headers: { a: 'b' } })).toBe('b 0 ');
});

test('requests past the limit wait in order, unless they are cut off or too late', async () => {
  const { url, sockets, received } = await startRaw((socket, count) =>
    socket.write(reply(`${count}`, count === 2 ? 'Connection: close\r\n' : '')),
  );
  const send = sender(url, 1);
  let isLate = false;
  const [a, b, c, d, e] = [...'abcde'].map((it) =>
    send({ path: `/${it}` }, () => it === 'd' && isLate),
  );
  b.cancel();
  isLate = true;
  expect(await Promise.all([a, c, d, e])).toEqual(['1', '2', { wasSent: false }, '3']);
  expect([received.map((text) => text[5]).join(''), sockets.length]).toEqual(['ace', 2]);
});

test('a burst leaves 256 idle connections, and each request has its own reply', async () => {
  const { send, sockets, received } = await startRaw((socket, count) =>
    socket.write(reply(received[count - 1].split(' ')[1], 'Keep-Alive: timeout=60\r\n')),
  );
  const paths = times(260, (i) => `/${i}`);
  for (const opened of [260, 264]) {
    expect(await Promise.all(paths.map((path) => send({ path })))).toEqual(paths);
    expect(sockets).toHaveLength(opened);
  }
});

test('an interceptor that patches sockets can answer through their streams', async () => {
  const { url } = await startRaw((socket) => socket.write(reply('real')));
  const spy = vi.spyOn(Socket.prototype, 'connect').mockImplementation(function () {
    this._read = () => {};
    this._write = (_, __, done) => (done(), setImmediate(() => this.push(reply('mocked'))));
    setImmediate(() => this.emit('connect'));
    return this;
  });
  onTestFinished(() => spy.mockRestore());
  expect(await sender(url)()).toBe('mocked');
});

test('clients share connections', async () => {
  const { url, sockets } = await startRaw((socket) => socket.write(reply('{}')));
  for (let i = 0; i < 3; i++) await createClient({ url }).stats();
  expect(sockets).toHaveLength(1);
});

const hasIpv6 = Object.values(networkInterfaces()).some((all) =>
  all.some(({ address }) => address === '::1'),
);

test.runIf(hasIpv6)('an IPv6 address is reached, and named in brackets', async () => {
  const { url, send, received } = await startRaw((socket) => socket.write(reply('a')), '::1');
  expect(await send()).toBe('a');
  expect(received[0]).toContain(`host: ${new URL(url).host}\r\n`);
});
