import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect as connectSecurely } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { writeCertificate } from '../../load/process/certificate.js';
import { LINGER_QUIET_MS } from '../../src/http/lingering-close.js';
import { MAX_STALL_MS, TRANSFER_TIMEOUT_MS } from '../../src/http/overload/slow-readers.js';
import { scratchPath } from '../persist/support.js';
import { CLOSE, head, statuses, until } from './lane/support.js';
import { fakeTimers, LARGE } from './overload/support.js';
import { holdOperations, startApp } from './support.js';

const LENGTH = `Content-Length: ${LARGE.length}`;
const INCREMENT = head('POST /v1/counters/a');
const TOO_LARGE = head('PUT /v1/cache/a', LENGTH, CLOSE);

async function start(isSecure = false, options = {}) {
  const tls = isSecure ? writeCertificate(scratchPath()) : undefined;
  const started = await startApp({ settings: { tls }, ...options });
  fakeTimers('setTimeout', 'clearTimeout');
  const accepted = once(started.app.server, isSecure ? 'secureConnection' : 'connection');
  const address = { host: '127.0.0.1', port: started.port, allowHalfOpen: true };
  const socket = tls ? connectSecurely({ ...address, ca: tls.cert }) : connect(address);
  onTestFinished(() => void socket.destroy());
  let replies = '';
  socket.on('data', (chunk) => (replies += chunk));
  const [peer] = await accepted;

  /** Gives the statuses of the replies, once the service has closed its side. */
  async function lastReplies(bytes) {
    socket.write(bytes);
    await once(socket, 'end');
    await until(() => peer.writableFinished || peer.destroyed);
    return statuses(replies);
  }
  /** Rejects if the connection is reset. */
  async function sendRest(bytes) {
    await once(socket.end(bytes), 'close');
    await until(() => peer.destroyed);
    expect(peer.bytesRead).toBe(socket.bytesWritten);
  }
  return { ...started, socket, peer, lastReplies, sendRest };
}

async function advance(ms) {
  vi.advanceTimersByTime(ms);
  await nextTurn();
}

describe.each([
  ['HTTP', false],
  ['HTTPS', true],
])('over %s', (_, isSecure) => {
  test.each([
    ['a value that is too large', 413, TOO_LARGE],
    ['an unknown route', 404, head('POST /nowhere', LENGTH, CLOSE)],
    ['HTTP/1.0', 413, `PUT /v1/cache/a HTTP/1.0\r\n${LENGTH}\r\n\r\n`],
    ['an unanswered Expect', 413, head('PUT /v1/cache/a', LENGTH, 'Expect: 100-continue')],
    ['a head that is too long', 431, head('PUT /v1/cache/a', LENGTH, `A: ${'a'.repeat(20_000)}`)],
    [
      'a fault in an import',
      400,
      `${head('POST /v1/import', `Content-Length: ${LARGE.length + 10_000}`, CLOSE)}${'?\n'.repeat(5000)}`,
    ],
  ])('the sender of %s can finish its body after the refusal', async (_, status, bytes) => {
    const { lastReplies, sendRest } = await start(isSecure);
    expect(await lastReplies(bytes)).toEqual([status]);
    await sendRest(LARGE);
  });

  test('what follows the last reply is not run', async () => {
    const { lastReplies, sendRest, monitor } = await start(isSecure);
    await lastReplies(head('PUT /v1/cache/a', LENGTH, 'Expect: 100-continue'));
    await sendRest(LARGE + INCREMENT + head('POST /v1/counters', LENGTH) + LARGE);
    expect(monitor.requests).toEqual(['PUT /v1/cache/{key} 413']);
  });
});

test.each([
  ['the lane', INCREMENT],
  ['Node', `${head('POST /v1/counters/a', 'Transfer-Encoding: chunked')}0;x\r\n\r\n`],
])(
  'at shutdown, a reply of %s is the last, and what waits behind it is dropped',
  async (_, first) => {
    const { intercept, release } = holdOperations();
    const { app, socket, peer, lastReplies, sendRest, monitor } = await start(false, { intercept });
    socket.write(first + INCREMENT + head('POST /v1/counters', LENGTH));
    await until(() => peer.bytesRead === socket.bytesWritten);
    const closing = app.close();
    await until(() => !app.server.listening);
    release();
    expect(await lastReplies('')).toEqual([200]);
    await sendRest(LARGE);
    await closing;
    expect(monitor.requests).toHaveLength(1);
  },
);

test.each(['POST /v1/counters/a', 'GET /healthz'])(
  'a client that asked to close and has sent all of %s is not waited for',
  async (line) => {
    const { lastReplies, peer } = await start();
    expect(await lastReplies(head(line, CLOSE))).toEqual([200]);
    await until(() => peer.destroyed);
  },
);

test('a client whose body stalled is not waited for after its 408', async () => {
  const { lastReplies, socket, peer } = await start();
  socket.write(head('PUT /v1/cache/a', 'Content-Length: 1000000'));
  await until(() => peer.bytesRead === socket.bytesWritten);
  const replies = lastReplies('');
  await advance(MAX_STALL_MS);
  expect(await replies).toEqual([408]);
  await until(() => peer.destroyed);
});

test('a refused client is cut off once it is silent', async () => {
  const { lastReplies, peer } = await start();
  await lastReplies(TOO_LARGE);
  await advance(LINGER_QUIET_MS - 1);
  expect(peer.destroyed).toBe(false);
  await advance(1);
  expect(peer.destroyed).toBe(true);
});

test('a refused client that never stops is cut off at the deadline', async () => {
  const { lastReplies, socket, peer } = await start();
  await lastReplies(TOO_LARGE);
  socket.setNoDelay().on('error', () => {});
  let waitedMs = 0;
  for (; !peer.destroyed && waitedMs <= TRANSFER_TIMEOUT_MS; waitedMs += LINGER_QUIET_MS) {
    socket.write('x');
    await until(() => peer.bytesRead === socket.bytesWritten);
    await advance(LINGER_QUIET_MS);
  }
  expect(waitedMs).toBe(TRANSFER_TIMEOUT_MS);
});
