import { expect, test } from 'vitest';
import { History, MAX_SPAN_MS } from '../../src/dashboard/overview/history.js';

function reading(uptimeMs, cumulativeCounts, startMs = 0) {
  const requests = cumulativeCounts.at(-1);
  return {
    uptimeMs,
    nowMs: startMs + uptimeMs,
    memory: { usedBytes: 1 },
    totals: { hits: requests / 4, misses: requests / 4 },
    workers: [{ id: 0 }],
    traffic: {
      requests,
      serverErrors: 0,
      requestsByWorker: [requests],
      latency: { boundsMs: [1, 11], cumulativeCounts },
    },
  };
}

function samplesOf(...readings) {
  const history = new History();
  for (const stats of readings) history.add(stats);
  return history.samples;
}

test('takes rates and percentiles from the interval alone', () => {
  const [, sample] = samplesOf(reading(0, [0, 0, 500]), reading(2000, [80, 100, 600]));
  expect(sample).toMatchObject({
    rate: 50,
    rateByWorker: [50],
    hitRatio: 0.5,
    medianMs: 0.625,
    p99Ms: 10.5,
  });
});

test('takes the latency of syncs from the interval too, and has none without a sync', () => {
  const withSyncs = (uptimeMs, cumulativeCounts) => ({
    ...reading(uptimeMs, [0, 0, 0]),
    durability: { log: { syncLatency: { boundsMs: [1, 11], cumulativeCounts } } },
  });
  const [, busy, idle] = samplesOf(
    withSyncs(0, [0, 0, 500]),
    withSyncs(1000, [80, 100, 600]),
    withSyncs(2000, [80, 100, 600]),
  );
  expect(busy).toMatchObject({ syncMedianMs: 0.625, syncP99Ms: 10.5 });
  expect(idle.syncMedianMs).toBeUndefined();
});

test('gives the last bound for what is slower than it', () => {
  expect(samplesOf(reading(0, [0, 0, 0]), reading(1000, [0, 0, 4]))[1].p99Ms).toBe(11);
});

test('gives no rate across a pause, and forgets what is old or from before a restart', () => {
  const first = reading(1000, [4, 4, 4]);
  expect(samplesOf(first, reading(60_000, [8, 8, 8]))[1].rate).toBeUndefined();
  expect(samplesOf(first, reading(MAX_SPAN_MS + 2000, [8, 8, 8]))).toHaveLength(1);
  expect(samplesOf(first, reading(2000, [8, 8, 8], 5000))).toEqual([
    { uptimeMs: 2000, usedBytes: 1 },
  ]);
});
