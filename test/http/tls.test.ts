import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HANDSHAKE_TIMEOUT_MS } from '../../src/http/tls.js';
import { until } from '../spaces/cache/memo/support.js';
import { scratchPath } from '../persist/support.js';
import { writeCertificate } from '../../load/process/certificate.js';
import { startApp } from './support.js';

async function start(limits?) {
  const tls = writeCertificate(scratchPath());
  const app = await startApp({ settings: { tls }, limits });
  const open = () => connect({ host: '127.0.0.1', port: app.port, ca: tls.cert });
  const ask = (line) => {
    const socket = open();
    socket.write(`${line} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`);
    return text(socket);
  };
  return { ...app, open, ask, connections: () => app.capacity.total('connections') };
}

test('pipelined requests, small and large, get their replies in order', async () => {
  const { open } = await start();
  const value = 'v'.repeat(900_000);
  const request = (line, rest = '\r\n') => `${line} HTTP/1.1\r\nHost: localhost\r\n${rest}`;
  const socket = open();
  socket.write(
    request('POST /v1/counters/a') +
      request('PUT /v1/cache/a', `Content-Length: ${value.length}\r\n\r\n${value}`) +
      request('GET /v1/cache/a') +
      request('GET /healthz') +
      request('POST /v1/counters/a', 'Connection: close\r\n\r\n'),
  );
  const replies = (await text(socket)).replace(value, 'VALUE');
  expect(replies).toMatch(/"value":1,.* 201 .*VALUE.*"ok".*"value":2,/s);
});

test('plain HTTP gets no answer, and changes nothing', async () => {
  const { openSocket, ask, connections } = await start();
  const socket = openSocket();
  socket.write('POST /v1/counters/a HTTP/1.1\r\nHost: localhost\r\n\r\n');
  expect(String(await buffer(socket).catch(() => ''))).not.toContain('HTTP');
  expect(await ask('GET /v1/counters/a')).toMatch(/^HTTP\/1.1 404/);
  await until(() => connections() === 0);
});

test('a handshake counts against the connection limit, until its deadline', async () => {
  const { app, openSocket, ask, connections } = await start({ maxConnections: 1 });
  const timers = vi.spyOn(globalThis, 'setTimeout');
  onTestFinished(() => timers.mockRestore());
  const silent = openSocket().resume();
  await once(app.server, 'connection');
  const [expire] = timers.mock.calls.find(([, delayMs]) => delayMs === HANDSHAKE_TIMEOUT_MS);
  clearTimeout(
    timers.mock.results[timers.mock.calls.findIndex(([callback]) => callback === expire)].value,
  );

  expect(await ask('POST /v1/counters/a')).toMatch(/^HTTP\/1.1 503 .*max-connections/s);
  expect(await ask('GET /healthz')).toMatch(/^HTTP\/1.1 200/);
  expire();
  await once(silent, 'close');
  await until(() => connections() === 0);
  expect(await ask('POST /v1/counters/a')).toMatch(/^HTTP\/1.1 200/);
});
