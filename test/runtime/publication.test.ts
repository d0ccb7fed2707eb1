import { expect, onTestFinished, test } from 'vitest';
import { scratchPath } from '../persist/support.js';
import { configFlag, startReceiver, totalsOf, until } from '../publish/support.js';
import { requestAlone } from '../support/connections.js';
import { parseSamples } from '../support/scrape.js';
import { startService } from '../support/service.js';

async function start(args) {
  const service = await startService(args);
  onTestFinished(() => service.stop('SIGKILL'));
  const get = async (path) => (await requestAlone(service.url + path)).text;
  return {
    ...service,
    count: async (body) =>
      expect((await fetch(`${service.url}/v1/counters`, { method: 'POST', body })).status).toBe(
        200,
      ),
    get,
    stats: async () => JSON.parse(await get('/v1/stats')),
  };
}

test('SIGTERM publishes what a long interval had yet to', async () => {
  const receiver = await startReceiver();
  const service = await start(['--sink', `webhook=${receiver.url}`, '--publish-interval', '60s']);
  await service.count('a\nb\t5\na');
  expect((await service.stop()).code).toBe(0);
  expect(totalsOf(receiver.batches())).toEqual({ a: 2, b: 5 });
});

test('undelivered batches keep their ids through a restart and a crash', async () => {
  const receiver = await startReceiver(() => 503);
  const args = [
    '--sink',
    `webhook=${receiver.url}`,
    '--data-dir',
    scratchPath(),
    '--publish-interval',
    '20ms',
  ];
  const first = await start([...args, '--shutdown-timeout', '500ms']);
  await first.count('a\t2');
  await until(() => receiver.requests.length > 0);
  await first.count('a\t3\nb');
  expect((await first.stop()).code).toBe(0);

  // It takes the first batch, and has read the second when the service dies.
  receiver.answer = (body) => (body.includes('"b"') ? undefined : 200);
  const second = await start(args);
  await until(() => totalsOf(receiver.batches()).b === 1);
  await second.stop('SIGKILL');

  receiver.answer = () => 200;
  const before = receiver.requests.length;
  await (await start(args)).stop();
  expect(totalsOf(receiver.batches().slice(before))).toEqual({ a: 5, b: 1 });
  expect(totalsOf(receiver.batches())).toEqual({ a: 5, b: 1 });

  const after = receiver.requests.length;
  const last = await start(args);
  await until(async () => (await last.get('/metrics')).includes('counter_value{key="a"} 5'));
  await last.stop();
  expect(receiver.requests).toHaveLength(after);
});

test('credentials reach the sink, and no page or log', async () => {
  const receiver = await startReceiver(() => 503);
  const target = `${receiver.url.replace('//', '//me:hush1@')}/hush2?t=hush3`;
  const sinks = [{ kind: 'webhook', target, headers: { 'X-Key': 'hush4' } }];
  const service = await start(
    configFlag({ sinks, publishInterval: '20ms', shutdownTimeout: '300ms', logLevel: 'trace' }),
  );
  await service.count('a');
  await until(async () => (await service.stats()).sinks[0].status === 'failing');
  expect((await service.stats()).sinks).toMatchObject([
    { name: 'webhook', target: receiver.url, backlog: 1 },
  ]);
  const pages = (await service.get('/metrics')) + (await service.get('/v1/stats'));
  const { stdout, stderr } = await service.stop();
  expect(pages).toContain('tallycache_sink_backlog_deltas{sink="webhook"} 1');
  expect(stdout).toContain('undelivered batches are lost');
  expect(pages + stdout + stderr).not.toContain('hush');
  expect(receiver.requests[0]).toMatchObject({
    url: '/hush2?t=hush3',
    headers: { 'x-key': 'hush4', authorization: `Basic ${btoa('me:hush1')}` },
  });
});

test('totals never go back, across workers and their restarts', async () => {
  const service = await start(['--publish-interval', '5ms', '--fault-injection']);
  const seen = [];
  const scrape = async () => {
    const samples = parseSamples(await service.get('/metrics'));
    seen.push(samples.get('tallycache_counter_increments_total{key="a"}') ?? 0);
    return seen.at(-1);
  };
  for (let count = 1; count <= 20; count++) {
    await service.count('a');
    await scrape();
  }
  await until(async () => (await scrape()) === 20);
  await fetch(`${service.url}/debug/workers/0/kill`, { method: 'POST' });
  // Until the thread is gone, it may take a connection with it.
  const workers = () =>
    service.stats().then(
      (stats) => stats.workers,
      () => [],
    );
  await until(async () => (await workers())[0]?.restarts === 1);
  await until(async () => (await service.stats()).workerId === 0);
  for (let time = 0; time < 4; time++) await scrape();
  expect(seen).toEqual(seen.toSorted((a, b) => a - b));
  expect(seen.at(-1)).toBe(20);
});

test('logs and EMF share a slow reader, and every line parses', async () => {
  const service = await start([
    '--sink',
    'emf=stdout',
    '--publish-interval',
    '10ms',
    '--log-level',
    'debug',
    '--shutdown-timeout',
    '60s',
  ]);
  const keys = Array.from({ length: 2000 }, (_, key) => `k${key}`).join('\n');
  service.child.stdout.pause();
  for (let round = 0; round < 5; round++) {
    await Promise.all([service.count(keys), service.stats(), service.stats()]);
  }
  await until(async () => (await service.stats()).sinks[0].backlog > 0);
  const stopped = service.stop();
  service.child.stdout.resume();
  const lines = (await stopped).stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.reduce((sum, line) => sum + (line.tallycache_counter ?? 0), 0)).toBe(10_000);
  const workers = lines.filter(({ msg }) => msg === 'request').map(({ worker }) => worker);
  expect(new Set(workers).size).toBe(2);
});
