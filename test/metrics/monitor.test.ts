import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test, vi } from 'vitest';
import { watchEventLoop } from '../../src/metrics/recorder.js';
import { LimitMetrics } from '../../src/metrics/limit-metrics.js';
import { MemoMetrics } from '../../src/metrics/memo-metrics.js';
import { Capacity } from '../../src/http/overload/capacity.js';
import { createMonitor } from '../../src/metrics/monitor.js';
import { SharedMetrics } from '../../src/metrics/shared-metrics.js';
import { parseSamples } from '../support/scrape.js';

const ROUTE = 'GET /v1/cache/{key}';
const hasPromtool = spawnSync('promtool', ['--version']).status === 0;
const store = {
  stats: () => ({
    counters: 1,
    entries: 2,
    memory: { usedBytes: 3, limitBytes: 4 },
    totals: { hits: 5, misses: 6, expiries: 7, casRetries: 8, evictions: 9 },
  }),
};

function join(buffer: SharedArrayBuffer, workerId: number) {
  const metrics = new SharedMetrics(buffer);
  const recorder = metrics.recorder(workerId);
  const memo = new MemoMetrics(MemoMetrics.allocate(1, 0), []);
  const health = {
    ticks: 0,
    tickFailures: 0,
    lastTickDurationMs: 0,
    series: 0,
    overflowed: 0,
    sinks: [],
  };
  const publication = { scrape: async () => ({ health, text: '' }) };
  const monitor = createMonitor({
    capacity: new Capacity(Capacity.allocate(1), 0, { maxConnections: 1, bodyMemoryBytes: 1 }),
    metrics,
    recorder,
    memo,
    limits: new LimitMetrics(LimitMetrics.allocate(1), new Map([['', 0]]), 0),
    publication,
    store,
    isReady: () => true,
  });
  const scrape = async () => Object.fromEntries(parseSamples((await monitor.renderMetrics()).text));
  return { ...monitor, metrics, recorder, scrape };
}

test('every worker, and a replacement, reports the sum over all of them', async () => {
  const buffer = SharedMetrics.allocate(2);
  const [first, second] = [join(buffer, 0), join(buffer, 1)];
  first.recordRequest(ROUTE, 200, 1);
  second.recordRequest(ROUTE, 200, 1.5);
  second.recordRequest(ROUTE, 404, 1);
  second.recorder.count('logLinesDropped', 2);
  first.metrics.supervisor.count('logLinesDropped');
  first.metrics.countRestart(0);
  const replacement = join(buffer, 0);
  replacement.recordRequest(ROUTE, 200, 60_000);

  const labels = `route="${ROUTE}",status="200"`;
  for (const worker of [second, replacement]) {
    expect(await worker.scrape()).toMatchObject({
      [`tallycache_http_requests_total{${labels}}`]: 3,
      [`tallycache_http_requests_total{route="${ROUTE}",status="404"}`]: 1,
      [`tallycache_http_request_duration_seconds_bucket{${labels},le="0.0005"}`]: 0,
      [`tallycache_http_request_duration_seconds_bucket{${labels},le="0.001"}`]: 1,
      [`tallycache_http_request_duration_seconds_bucket{${labels},le="10"}`]: 2,
      [`tallycache_http_request_duration_seconds_bucket{${labels},le="+Inf"}`]: 3,
      [`tallycache_http_request_duration_seconds_sum{${labels}}`]: 60.0025,
      [`tallycache_http_request_duration_seconds_count{${labels}}`]: 3,
      'tallycache_worker_restarts_total{worker="0"}': 1,
      tallycache_log_lines_dropped_total: 3,
    });
    expect(worker.workers()).toEqual([
      { id: 0, requests: 2, restarts: 1 },
      { id: 1, requests: 2, restarts: 0 },
    ]);
  }
});

test('the figures of the store and the process', async () => {
  const samples = await join(SharedMetrics.allocate(1), 0).scrape();
  expect(samples).toMatchObject({
    'tallycache_keys{space="counters"}': 1,
    'tallycache_keys{space="cache"}': 2,
    tallycache_memory_used_bytes: 3,
    tallycache_memory_limit_bytes: 4,
    tallycache_cache_hits_total: 5,
    tallycache_cache_misses_total: 6,
    tallycache_expiries_total: 7,
    tallycache_cas_retries_total: 8,
  });
  expect(samples.tallycache_process_cpu_seconds_total).toBeGreaterThan(0);
  expect(samples.tallycache_process_resident_memory_bytes).toBeGreaterThan(2 ** 20);
});

test('an unknown status or a broken duration spoils nothing', async () => {
  const worker = join(SharedMetrics.allocate(1), 0);
  worker.recordRequest('other', 299, NaN);
  worker.recordRequest('other', 999, 2);
  expect(await worker.scrape()).toMatchObject({
    'tallycache_http_requests_total{route="other",status="other"}': 2,
    'tallycache_http_request_duration_seconds_sum{route="other",status="other"}': 0.002,
  });
});

test('a late timer is recorded as event-loop delay', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => {
    vi.useRealTimers();
    now.mockRestore();
  });
  const worker = join(SharedMetrics.allocate(1), 0);
  watchEventLoop(worker.recorder);
  now.mockReturnValue(400);
  vi.advanceTimersToNextTimer();
  expect(await worker.scrape()).toMatchObject({
    'tallycache_event_loop_delay_seconds_sum{thread="0"}': 0.3,
    'tallycache_event_loop_delay_seconds_count{thread="supervisor"}': 0,
  });
});

test.skipIf(!hasPromtool)('promtool, if it is installed, finds no fault', async () => {
  const worker = join(SharedMetrics.allocate(2), 0);
  worker.recordRequest(ROUTE, 200, 1);
  const input = (await worker.renderMetrics()).text;
  const check = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
  expect(check).toMatchObject({ status: 0, stdout: '', stderr: '' });
});
