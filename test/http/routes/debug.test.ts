import { expect, onTestFinished, test, vi } from 'vitest';
import { startService } from '../../support/service.js';
import { expectProblem, startApp } from '../support.js';

test('there is no killing unless it is enabled', async () => {
  const { send } = await startApp();
  expectProblem(await send('POST /debug/workers/0/kill'), 404, 'unknown_route', /fault-injection/);
});

test.each(['1', '-0', '0x0', '00', '9'.repeat(200)])('there is no worker %s', async (id) => {
  const { send } = await startApp({ killWorker: async (id) => id === 0 });
  expectProblem(await send(`POST /debug/workers/${id}/kill`), 404, 'unknown_worker');
});

test('the only worker answers for its own death, and its counters live on', async () => {
  const { url, stop } = await startService(['--fault-injection', '--workers', '1']);
  onTestFinished(() => stop());
  await fetch(`${url}/v1/counters/a`, { method: 'POST' });
  expect((await fetch(`${url}/debug/workers/0/kill`, { method: 'POST' })).status).toBe(204);
  await vi.waitFor(async () => {
    const stats = await (await fetch(`${url}/v1/stats`)).json();
    expect(stats).toMatchObject({ counters: 1, workers: [{ restarts: 1 }] });
  }, 30_000);
});
