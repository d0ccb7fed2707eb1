import { REDIS_PROBLEMS, type RedisHealth, type StoreStats } from '../store/store.js';
import { COUNTER_KEYS, COUNTERS } from './counters.js';
import { counter, durationHistogram, type Family, gauge } from './exposition.js';
import type { SharedMetrics } from './shared-metrics.js';

export function serviceFamilies(metrics: SharedMetrics): Family[] {
  const requests = metrics.requestDurations();
  const workers = metrics.workers();
  return [
    counter(
      'http_requests_total',
      'Requests answered, by route and status.',
      requests.map(({ labels, histogram }) => ({ labels, value: histogram.count })),
    ),
    durationHistogram('http_request_duration_seconds', 'Time taken to answer a request.', requests),
    counter(
      'worker_requests_total',
      'Requests answered by each worker.',
      workers.map(({ id, requests }) => ({ labels: { worker: id }, value: requests })),
    ),
    counter(
      'worker_restarts_total',
      'Times that the thread of each worker was replaced.',
      workers.map(({ id, restarts }) => ({ labels: { worker: id }, value: restarts })),
    ),
    durationHistogram(
      'event_loop_delay_seconds',
      'How late a timer fires on each thread.',
      metrics.eventLoopDelays(),
    ),
    counter(
      'memory_refusals_total',
      'Requests, and ops of batches, that were refused for lack of memory.',
      Object.entries(metrics.memoryRefusals()).map(([code, value]) => ({
        labels: { code },
        value,
      })),
    ),
    ...COUNTER_KEYS.map((key) =>
      counter(COUNTERS[key].name, COUNTERS[key].help, metrics.total(key)),
    ),
  ];
}

export function storeFamilies({ counters, entries, limits, memory, totals }: StoreStats): Family[] {
  return [
    gauge('keys', 'Keys held in each key space.', [
      { labels: { space: 'counters' }, value: counters },
      { labels: { space: 'cache' }, value: entries },
      { labels: { space: 'limits' }, value: limits },
    ]),
    gauge('memory_used_bytes', 'Bytes of the shared heap in use.', memory.usedBytes),
    gauge('memory_limit_bytes', 'Size of the shared heap.', memory.limitBytes),
    counter('cache_hits_total', 'Cache reads that found an entry.', totals.hits),
    counter('cache_misses_total', 'Cache reads that found none.', totals.misses),
    counter('evictions_total', 'Cache entries removed to make room.', totals.evictions),
    counter('expiries_total', 'Keys removed because they had expired.', totals.expiries),
    counter('cas_retries_total', 'Writes retried after losing a race.', totals.casRetries),
  ];
}

export function redisFamilies({ problems }: RedisHealth): Family[] {
  const values = REDIS_PROBLEMS.map((problem) => ({
    labels: { problem },
    value: problems[problem] === undefined ? 0 : 1,
  }));
  return [gauge('redis_problem', '1 while Redis has this problem.', values)];
}

export function processFamilies(): Family[] {
  const { user, system } = process.cpuUsage();
  return [
    counter('process_cpu_seconds_total', 'CPU time of all threads.', (user + system) / 1e6),
    gauge('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
  ];
}
