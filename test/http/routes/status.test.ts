import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../support.js';

test('stays healthy while it is not ready', async () => {
  const { send, monitor } = await startApp();
  expect((await send('GET /readyz')).status).toBe(200);
  monitor.ready = false;
  expectProblem(await send('GET /readyz'), 503, 'not_ready');
  expect((await send('GET /healthz')).json).toEqual({ status: 'ok' });
});

test("serves the monitor's metrics", async () => {
  const { send } = await startApp();
  expect(await send('GET /metrics')).toMatchObject({
    text: 'up 1\n',
    headers: { 'content-type': 'text/plain; version=0.0.4' },
  });
});

test('reports keys, memory and workers', async () => {
  const { send } = await startApp();
  await send('POST /v1/counters', 'a\nb');
  await send('PUT /v1/cache/a', 'one');
  expect((await send('GET /v1/stats')).json).toMatchObject({
    counters: 2,
    entries: 1,
    memory: { usedBytes: expect.any(Number), limitBytes: expect.any(Number) },
    workers: [{ id: 0, requests: 2, restarts: 0 }],
  });
});
