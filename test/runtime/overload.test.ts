import { expect, onTestFinished, test } from 'vitest';
import { head } from '../http/lane/support.js';
import { openConnection, requestAlone } from '../support/connections.js';
import { parseSamples } from '../support/scrape.js';
import { startService } from '../support/service.js';

const MB = 2 ** 20;

async function start(args: string[], env = {}) {
  const service = await startService(args, env);
  onTestFinished(() => void service.stop('SIGKILL'));
  async function metric(name) {
    const { text } = await requestAlone(`${service.url}/metrics`);
    return parseSamples(text).get(`tallycache_${name}`);
  }
  const reaches = (name, value) => expect.poll(() => metric(name), { timeout: 60_000 }).toBe(value);
  return { ...service, metric, reaches };
}

test('the bound on connections is for the process, not for each worker', async () => {
  const { url, port, metric } = await start(['--max-connections=3']);
  for (let count = 0; count < 3; count++) {
    const { socket, received } = await openConnection(port);
    socket.write(head('POST /v1/counters/a'));
    await received('200 OK');
  }
  for (let count = 0; count < 2; count++) {
    expect((await requestAlone(`${url}/v1/counters/a`)).status).toBe(503);
    expect((await requestAlone(`${url}/healthz`)).status).toBe(200);
  }
  expect(await metric('connections')).toBe(3);
  expect(await metric('overload_refusals_total{kind="connection"}')).toBe(2);
});

test('what a killed worker held comes back', async () => {
  const { url, port, reaches } = await start([
    '--workers=1',
    '--body-memory=1mb',
    '--fault-injection',
  ]);
  const { socket, closed } = await openConnection(port);
  socket.write(head('PUT /v1/cache/a', `Content-Length: ${3 * MB}`) + 'x'.repeat(2 * MB));
  await reaches('body_memory_used_bytes', 2 * MB);
  // The worker dies before it can answer.
  await requestAlone(`${url}/debug/workers/0/kill`, 'POST').catch(() => {});
  await closed;
  await reaches('body_memory_used_bytes', 0);
  await reaches('connections', 1);
  const body = 'x'.repeat(3 * MB);
  expect((await fetch(`${url}/v1/cache/a`, { method: 'PUT', body })).status).toBe(201);
});

test("a small container's bounds serve eight uploads and 500 waiting callers", async () => {
  const { url, reaches } = await start(['--body-memory=8mb', '--max-connections=660']);
  const post = async (path, body?) => {
    const reply = await fetch(url + path, { method: 'POST', body });
    return { status: reply.status, text: await reply.text() };
  };
  const { lease } = JSON.parse((await post('/v1/leases/k')).text);
  const waiters = Array.from({ length: 500 }, () => post('/v1/leases/k?wait=5m'));
  await reaches('waiters', 500);
  const lines = `${'k'.repeat(59)}\n`.repeat(10_000);
  const uploads = await Promise.all(Array.from({ length: 8 }, () => post('/v1/counters', lines)));
  expect(uploads).toEqual(Array(8).fill({ status: 200, text: '{"applied":10000}' }));
  const body = 'v'.repeat(100_000);
  await fetch(`${url}/v1/cache/k?lease=${lease}`, { method: 'PUT', body });
  expect((await Promise.all(waiters)).filter(({ text }) => text === body)).toHaveLength(500);
  await reaches('body_memory_used_bytes', 0);
});

test('starts among the variables that Kubernetes injects for a Service of its name', async () => {
  const { url } = await start(['--port=0'], {
    TALLYCACHE_PORT: 'tcp://127.0.0.1:7070',
    TALLYCACHE_SERVICE_HOST: '127.0.0.1',
    TALLYCACHE_SERVICE_PORT: '7070',
  });
  expect((await requestAlone(`${url}/readyz`)).status).toBe(200);
});
