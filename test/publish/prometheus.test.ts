import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { scratchPath } from '../persist/support.js';
import { startService } from '../support/service.js';
import { AWKWARD_KEYS, configFlag, startReceiver } from './support.js';

const isInstalled = ['prometheus', 'promtool'].every(
  (tool) => !spawnSync(tool, ['--version']).error,
);
const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 100 });

async function startPrometheus(targetPort) {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const address = `127.0.0.1:${probe.address().port}`;
  await once(probe.close(), 'close');
  const folder = scratchPath();
  const job = {
    job_name: 'tallycache',
    scrape_interval: '500ms',
    static_configs: [{ targets: [`127.0.0.1:${targetPort}`] }],
  };
  writeFileSync(join(folder, 'config.yml'), JSON.stringify({ scrape_configs: [job] }));
  const flags = [
    '--config.file=config.yml',
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
  ];
  const child = spawn('prometheus', flags, { cwd: folder, stdio: 'ignore' });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  return async (query) => {
    const reply = await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`);
    return (await reply.json()).data.result.map(({ metric, value }) => [
      metric.key,
      Number(value[1]),
    ]);
  };
}

async function checkMetrics(service) {
  const input = await (await fetch(`${service.url}/metrics`)).text();
  const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], {
    input,
    encoding: 'utf8',
  });
  return { input, status, remarks: stderr.split('\n').filter(Boolean) };
}

beforeEach(({ skip }) => {
  if (!isInstalled && process.env.CI !== 'true') skip('prometheus and promtool are not installed');
  expect(isInstalled, 'prometheus and promtool are required when CI=true').toBe(true);
});

test('promtool has no remark once a rule names the counters', async () => {
  const publishRules = [{ match: '{key}', name: 'events' }];
  const service = await startService(configFlag({ publishInterval: '20ms', publishRules }));
  onTestFinished(() => service.stop());
  const ops = AWKWARD_KEYS.map((key) => ({ op: 'counter.increment', key }));
  await fetch(`${service.url}/v1/batch`, { method: 'POST', body: JSON.stringify({ ops }) });
  await eventually(async () =>
    expect((await checkMetrics(service)).input).toContain(`events_total"} ${ops.length}`),
  );
  expect(await checkMetrics(service)).toMatchObject({ status: 0, remarks: [] });
});

test('Prometheus finds the true totals', async () => {
  const service = await startService(
    configFlag({
      publishInterval: '50ms',
      maxSeries: AWKWARD_KEYS.length + 1,
      sinks: [`webhook=${(await startReceiver()).url}`],
      publishRules: [{ match: 'api:{tenant}:{route}', name: 'api_requests_total' }],
    }),
  );
  onTestFinished(() => service.stop());
  const query = await startPrometheus(service.port);
  const valueOf = async (text) => (await query(text))[0]?.[1];
  const run = (op, keys) =>
    fetch(`${service.url}/v1/batch`, {
      method: 'POST',
      body: JSON.stringify({ ops: keys.map((key) => ({ op, key })) }),
    });

  await run('counter.increment', [...AWKWARD_KEYS, ...AWKWARD_KEYS, 'api:acme:home']);
  const total = 2 * AWKWARD_KEYS.length + 1;
  await eventually(async () =>
    expect(await valueOf('sum(tallycache_increments_total)')).toBe(total),
  );
  expect(new Map(await query('tallycache_counter_increments_total'))).toEqual(
    new Map(AWKWARD_KEYS.map((key) => [key, 2])),
  );
  expect(await valueOf('api_requests_total{tenant="acme",route="home"}')).toBe(1);

  await run('counter.increment', ['api:past:cap', 'api:over:flow']);
  await eventually(async () => expect(await valueOf('sum(api_requests_total)')).toBe(3));
  // The two default names are part of the interface, and promtool's style check dislikes a word in them.
  const { remarks } = await checkMetrics(service);
  const ofDefaultNames = /^tallycache_counter_(value|increments_total) .* type 'counter'$/;
  expect(remarks.filter((remark) => !ofDefaultNames.test(remark))).toEqual([]);

  await run('counter.delete', AWKWARD_KEYS);
  await eventually(async () =>
    expect(await query('tallycache_counter_increments_total')).toEqual([]),
  );
  expect(await valueOf('sum(tallycache_increments_total)')).toBe(total + 2);
});
