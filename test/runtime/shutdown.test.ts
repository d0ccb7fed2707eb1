import { once } from 'node:events';
import { Agent } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { openConnection, requestAlone } from '../support/connections.js';
import { startService } from '../support/service.js';

/** Longer than any test may run, so an exit proves that the service did not wait for it. */
const NO_TIMEOUT = ['--shutdown-timeout', '1h'];

async function start(args: string[]) {
  const service = await startService(args);
  onTestFinished(() => void service.stop('SIGKILL'));
  return service;
}

/** Resolves once the service has begun a request and waits for its five-byte body. */
async function beginPut(port: number) {
  const connection = await openConnection(port);
  connection.socket.write(
    'PUT /v1/cache/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5\r\nExpect: 100-continue\r\n\r\n',
  );
  await connection.received('100 Continue');
  return connection;
}

test.each(['SIGTERM', 'SIGINT'] as const)(
  '%s finishes a request in flight, and closes idle and silent connections',
  async (signal) => {
    const service = await start([...NO_TIMEOUT, '--workers', '1']);
    const silent = await openConnection(service.port);
    const idle = await openConnection(service.port);
    idle.socket.write('GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n');
    await idle.received('200 OK');
    const busy = await beginPut(service.port);

    service.child.kill(signal);
    await Promise.all([silent.closed, idle.closed]);
    await expect(openConnection(service.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    service.child.kill(signal);
    busy.socket.write('hello');

    expect(await busy.closed).toContain('201 Created');
    expect(await service.exited).toMatchObject({ code: 0, stderr: '' });
    expect(service.logs.at(-1)).toMatchObject({ msg: 'stopped' });
  },
);

test.each([[[]], [['--no-fast-lane']]])(
  'SIGTERM finishes a request on a keep-alive connection that has served before, with %j',
  async (args) => {
    const service = await start([...NO_TIMEOUT, '--workers', '1', ...args]);
    const silent = await openConnection(service.port);
    const { socket, received, closed } = await openConnection(service.port);
    const increment = 'POST /v1/counters/a HTTP/1.1\r\nHost: localhost\r\n';
    socket.write(`${increment}\r\n${increment}Content-Length: 4\r\n\r\nby`);
    await received('"value":1');
    service.child.kill('SIGTERM');
    await silent.closed;
    socket.write('=2');
    expect(await closed).toMatch(/"value":3/);
    expect((await service.exited).code).toBe(0);
  },
);

test.each([[[]], [['--no-fast-lane']]])(
  'SIGTERM runs none of the requests that are pipelined behind the one in flight, with %j',
  async (args) => {
    const service = await start([...NO_TIMEOUT, '--workers', '1', ...args]);
    await fetch(`${service.url}/v1/leases/k`, { method: 'POST' });
    const { socket, received, closed } = await openConnection(service.port);
    const post = (path) => `POST ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;
    const increment = post('/v1/counters/a');
    socket.write(increment + post('/v1/leases/k?wait=5m') + increment.repeat(100));
    await received('"value":1');
    service.child.kill('SIGTERM');
    expect((await closed).match(/HTTP\/1.1 \d+/g)).toHaveLength(2);
    expect((await service.exited).code).toBe(0);
  },
);

test('a large reply reaches a slow reader whole', async () => {
  const service = await start([...NO_TIMEOUT, '--workers=1', '--max-value=32mb', '--memory=256mb']);
  const body = 'x'.repeat(24 * 2 ** 20);
  expect((await fetch(`${service.url}/v1/cache/a`, { method: 'PUT', body })).status).toBe(201);
  const silent = await openConnection(service.port);
  const reader = await openConnection(service.port);
  reader.socket.write('GET /v1/cache/a HTTP/1.1\r\nHost: localhost\r\n\r\n');
  await once(reader.socket, 'data');
  reader.socket.pause();

  service.child.kill('SIGTERM');
  await silent.closed;
  reader.socket.resume();
  expect((await reader.closed).split('\r\n\r\n')[1].length).toBe(body.length);
  expect((await service.exited).code).toBe(0);
});

test('clients that never pause do not keep the service up', async () => {
  const service = await start(NO_TIMEOUT);
  const agent = new Agent({ keepAlive: true });
  const statuses = new Set();
  const increment = async () => {
    statuses.add((await requestAlone(`${service.url}/v1/counters/a`, 'POST', agent)).status);
  };
  await Promise.all(Array.from({ length: 8 }, increment));
  const clients = Promise.allSettled(
    Array.from({ length: 8 }, async () => {
      for (;;) await increment();
    }),
  );
  expect((await service.stop()).code).toBe(0);
  await clients;
  expect(statuses).toEqual(new Set([200]));
});

test('a request that never ends is cut off at the time-out', async () => {
  const service = await start(['--shutdown-timeout', '200ms']);
  const stuck = await beginPut(service.port);
  expect((await service.stop()).code).toBe(0);
  expect(await stuck.closed).not.toContain('201');
  expect(service.logs).toContainEqual(expect.objectContaining({ level: 'warn' }));
});
