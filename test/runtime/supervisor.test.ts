import { readdirSync } from 'node:fs';
import { Agent } from 'node:http';
import { Writable } from 'node:stream';
import { expect, test, vi } from 'vitest';
import { requestAlone } from '../support/connections.js';
import { parseSamples } from '../support/scrape.js';
import { startSupervised } from '../support/supervised.js';

const KILLS = process.env.TALLYCACHE_SOAK ? 300 : 8;
const PATIENTLY = { timeout: 60_000 };
const INCREMENTS = 'tallycache_http_requests_total{route="POST /v1/counters/{key}",status="200"}';

async function supervise(stdout?) {
  const { supervisor, host, url } = await startSupervised({}, stdout);
  const scrape = async () => parseSamples((await requestAlone(`${url}/metrics`)).text);
  const stats = async () => JSON.parse((await requestAlone(`${url}/v1/stats`)).text);
  const untilServing = async (id: number) => {
    const { requests } = (await stats()).workers[id];
    await vi.waitUntil(async () => (await stats()).workers[id].requests > requests, PATIENTLY);
  };
  return { supervisor, host, url, scrape, stats, untilServing };
}

test(
  'workers terminated under load are replaced, and lose no increment, total or descriptor',
  { timeout: 120_000 + KILLS * 5000 },
  async () => {
    const { supervisor, url, scrape, stats, untilServing } = await supervise();
    const descriptors = () => readdirSync('/dev/fd').length;
    await requestAlone(`${url}/v1/counters/a`, 'POST');
    const descriptorsBefore = descriptors();

    const agent = new Agent({ keepAlive: true });
    const tally = { sent: 1, acknowledged: 1, errors: new Set<string>() };
    let loading = true;
    const clients = Array.from({ length: 8 }, async () => {
      while (loading) {
        tally.sent++;
        await requestAlone(`${url}/v1/counters/a`, 'POST', agent).then(
          ({ status }) => (status === 200 ? tally.acknowledged++ : tally.errors.add(`${status}`)),
          ({ code }) => ['ECONNRESET', 'EPIPE'].includes(code) || tally.errors.add(code),
        );
      }
    });

    let previous = await scrape();
    for (let kill = 0; kill < KILLS; kill++) {
      await supervisor.terminateWorker(kill % 2);
      await untilServing(kill % 2);
      const current = await scrape();
      for (const [name, value] of previous) {
        if (!/_(total|bucket|sum|count)\b/.test(name)) continue;
        expect(current.get(name), name).toBeGreaterThanOrEqual(value);
      }
      previous = current;
    }
    loading = false;
    await Promise.all(clients);
    agent.destroy();

    const { value } = JSON.parse((await requestAlone(`${url}/v1/counters/a`)).text);
    expect(tally.errors).toEqual(new Set());
    expect(value).toBeGreaterThanOrEqual(tally.acknowledged);
    expect(value).toBeLessThanOrEqual(tally.sent);
    expect(previous.get(INCREMENTS)).toBeGreaterThan(KILLS);
    expect((await stats()).workers).toMatchObject([0, 1].map(() => ({ restarts: KILLS / 2 })));
    await vi.waitFor(() => expect(descriptors()).toBeLessThanOrEqual(descriptorsBefore), PATIENTLY);
  },
);

test('the port stays open while every worker is down', async () => {
  const { supervisor, url } = await supervise();
  await Promise.all([supervisor.terminateWorker(0), supervisor.terminateWorker(1)]);
  expect((await requestAlone(`${url}/readyz`)).status).toBe(200);
});

test('a worker that the store reports as stalled is replaced', async () => {
  const { host, stats, untilServing } = await supervise();
  const exited = vi.spyOn(host, 'workerExited');
  vi.spyOn(host, 'stalledWorkers').mockReturnValueOnce([1]);
  await vi.waitFor(() => expect(exited).toHaveBeenCalledExactlyOnceWith(1), PATIENTLY);
  await untilServing(1);
  expect((await stats()).workers).toMatchObject([{ restarts: 0 }, { restarts: 1 }]);
});

test('stopping while a replacement starts closes the port', async () => {
  const { supervisor, url } = await supervise();
  await supervisor.terminateWorker(0);
  await supervisor.stop();
  await expect(requestAlone(`${url}/healthz`)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('log lines past the buffer are counted', async () => {
  const { supervisor, scrape } = await supervise(new Writable({ write() {} }));
  // The buffer holds 4 MiB: four of these.
  for (let line = 0; line < 10; line++) supervisor.logger.info('x'.repeat(1_000_000));
  expect((await scrape()).get('tallycache_log_lines_dropped_total')).toBe(6);
});
