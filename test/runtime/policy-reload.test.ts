import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../../dist/index.js';
import { onEveryWorker } from '../support/every-worker.js';
import { startService } from '../support/service.js';

const daily = (limit, more = {}) => ({
  rules: [{ limit, per: '1000d', window: 'fixed' }],
  ...more,
});
const allowedByPolicy = ({ policies }) =>
  Object.fromEntries(policies.map(({ policy, allowed }) => [policy, allowed]));

async function serve(limits?) {
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-reload-'));
  const file = join(folder, 'tally.json');
  const write = (limits) => writeFileSync(file, JSON.stringify({ faultInjection: true, limits }));
  write(limits);
  const service = await startService(['--config', file], { SECRET: 'hunter2-hunter2' });
  onTestFinished(async () => {
    await service.stop();
    rmSync(folder, { recursive: true });
  });
  const logged = (msg) => service.logs.filter((line) => line.msg === msg);
  async function hangUp() {
    const before = logged('reloaded').length;
    service.child.kill('SIGHUP');
    await vi.waitUntil(() => logged('reloaded').length > before, { timeout: 60_000 });
  }
  const everywhere = (ask) => onEveryWorker(service.url, 2, ask);
  return { url: service.url, file, write, logged, hangUp, everywhere };
}

test('SIGHUP brings policies to a service that had none: to each worker, the gate, and a replacement', async () => {
  const { url, write, hangUp, everywhere } = await serve();
  const gate = (policy) =>
    everywhere(async (send) => {
      const { status, body } = await send(`GET /v1/gate/${policy}`);
      return status === 200 ? body.limit : body.code;
    });
  expect(await gate('api')).toEqual(['unknown_policy', 'unknown_policy']);
  write({ api: daily(10), old: daily(5) });
  await hangUp();
  expect([await gate('api'), await gate('old')].flat()).toEqual([10, 10, 5, 5]);

  write({ renamed: daily(5), api: daily(20) });
  await hangUp();
  await fetch(`${url}/debug/workers/1/kill`, { method: 'POST' });
  await vi.waitUntil(
    () =>
      fetch(`${url}/v1/stats`).then(
        async (it) => (await it.json()).workers[1].restarts,
        () => 0,
      ),
    { timeout: 60_000 },
  );
  expect([await gate('api'), await gate('renamed')].flat()).toEqual([20, 20, 5, 5]);
  expect(await gate('old')).toEqual(['unknown_policy', 'unknown_policy']);

  const counts = { '': 0, api: 4, old: 2, renamed: 2 };
  const stats = await everywhere(async (send) => (await send('GET /v1/stats')).body);
  expect(stats.map(allowedByPolicy)).toEqual([counts, counts]);
  expect(await (await fetch(`${url}/metrics`)).text()).toContain(
    'tallycache_limit_takes_total{policy="renamed",outcome="allowed"} 2',
  );
});

test('a bad file leaves the old policies in force, and the log says what is wrong', async () => {
  const { file, write, logged, hangUp, everywhere } = await serve({ api: daily(100) });
  const mishaps = [
    [() => write({ api: daily(1), b: daily(-1) }), /"b": rule 1: limit must be/],
    [() => write({ api: daily('${SECRET}') }), /limit must be .*not "\$\{SECRET\}"$/],
    [() => writeFileSync(file, 'limits: [\n'), /not valid YAML/],
    [() => writeFileSync(file, 'limts: {}\n'), /unknown key "limts"/],
    [() => writeFileSync(file, ''), /is empty/],
    [() => rmSync(file), /cannot read the config file/],
    [() => execFileSync('mkfifo', [file]), /no file that can be read again/],
  ] as const;
  for (const [spoil] of mishaps) {
    spoil();
    await hangUp();
  }
  expect(logged('could not reload the policies; keeping the old ones')).toMatchObject(
    mishaps.map(([, reason]) => ({ level: 'error', reason: expect.stringMatching(reason) })),
  );
  const limits = await everywhere(async (send) => (await send('GET /v1/gate/api')).body.limit);
  expect(limits).toEqual([100, 100]);

  rmSync(file);
  write({});
  await hangUp();
  const statuses = await everywhere(async (send) => (await send('GET /v1/gate/api')).status);
  expect(statuses).toEqual([404, 404]);
});

test('reload() reads the options again: usage stays, a retry is replayed, and a plan may go', async () => {
  const plans = { pro: { default: { limit: 50 } } };
  const options = { limits: { api: daily(10, { plans }) } };
  const server = await startServer(options);
  onTestFinished(() => server.close());
  const url = `${server.url}/v1/limits/acme?policy=api`;
  const take = async (headers = {}) => (await fetch(url, { method: 'POST', headers })).json();
  const once = { 'idempotency-key': 'first' };
  await fetch(url, { method: 'PUT', body: '{"plan":"pro"}' });
  expect(await take(once)).toMatchObject({ limit: 50, used: 1 });

  plans.pro.default.limit = 60;
  options.limits.api.rules.push({ name: 'wide', limit: 1000, per: 'year' });
  await server.reload();
  expect(await take(once)).toMatchObject({ limit: 50, used: 1 });
  const twice = { 'idempotency-key': 'second' };
  expect(await take(twice)).toMatchObject({ limit: 60, used: 2 });

  options.limits = { api: daily(10) };
  await server.reload();
  expect(await take(twice)).toMatchObject({ limit: 60, used: 2 });
  expect(await take()).toMatchObject({ limit: 10, used: 3 });

  options.limits = { api: daily(-1) };
  await server.reload();
  expect(await take()).toMatchObject({ limit: 10, used: 4 });
});
