import { httpSpacesOf } from '../http/key-spaces.js';
import type { Capacity } from '../http/overload/capacity.js';
import type { PublicationHealth } from '../publish/publisher.js';
import type { SinkHealth } from '../publish/sender.js';
import { SPACES } from '../spaces/index.js';
import { REDIS_PROBLEMS, type RedisHealth, type StoreStats } from '../store/store.js';
import { counter, durationHistogram, type Family, gauge } from './exposition.js';
import { COUNTER_KEYS, COUNTERS } from './recorder.js';
import type { SharedMetrics } from './shared-metrics.js';

const USER_SPACES = httpSpacesOf(SPACES);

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

export function storeFamilies(stats: StoreStats): Family[] {
  const { memory, totals } = stats;
  const keys = USER_SPACES.map(({ name, noun }) => ({
    labels: { space: name },
    value: stats[noun],
  }));
  return [
    gauge('keys', 'Keys held in each key space.', keys),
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

export function overloadFamilies(capacity: Capacity): Family[] {
  const { maxConnections, bodyMemoryBytes } = capacity.limits;
  return [
    gauge('connections', 'Open connections within the limit.', capacity.total('connections')),
    gauge('connections_limit', 'Most connections that are served.', maxConnections),
    gauge(
      'body_memory_used_bytes',
      'Bytes of large requests and replies in flight.',
      capacity.total('pooledBytes') + capacity.total('oversizeBytes'),
    ),
    gauge('body_memory_limit_bytes', 'Bound on those bytes, but for one body.', bodyMemoryBytes),
    counter('overload_refusals_total', 'Refusals, by what there was no room for.', [
      { labels: { kind: 'connection' }, value: capacity.total('refusedConnections') },
      { labels: { kind: 'request' }, value: capacity.total('refusedRequests') },
      { labels: { kind: 'reply' }, value: capacity.total('refusedReplies') },
    ]),
    counter(
      'slow_readers_total',
      'Connections closed because a reply was read too slowly.',
      capacity.total('slowReaders'),
    ),
  ];
}

export function publicationFamilies(health: PublicationHealth): Family[] {
  return [
    counter('publish_ticks_total', 'Times that changed counters were collected.', health.ticks),
    counter('publish_tick_failures_total', 'Ticks that the store cut short.', health.tickFailures),
    gauge(
      'publish_last_tick_duration_seconds',
      'Time that the last tick took.',
      health.lastTickDurationMs / 1000,
    ),
    gauge('publish_series', 'Counters that have a series on this page.', health.series),
    counter(
      'publish_series_overflowed_total',
      'Changes that found no room under the series cap.',
      health.overflowed,
    ),
    ...(health.sinks.length > 0 ? sinkFamilies(health.sinks) : []),
  ];
}

type KeyOfNumber<T> = { [Key in keyof T]: T[Key] extends number | null ? Key : never }[keyof T];

function sinkFamilies(sinks: SinkHealth[]): Family[] {
  const each = (field: KeyOfNumber<SinkHealth>, divisor = 1): Family['values'] =>
    sinks.map((sink) => ({ labels: { sink: sink.name }, value: (sink[field] ?? 0) / divisor }));
  return [
    counter('sink_batches_total', 'Batches delivered.', each('batches')),
    counter('sink_failures_total', 'Attempts that failed and are retried.', each('failures')),
    counter('sink_refused_batches_total', 'Batches refused for good.', each('refusedBatches')),
    counter('sink_refused_deltas_total', 'Deltas refused for good.', each('refusedDeltas')),
    counter(
      'sink_overflowed_deltas_total',
      'Deltas that lost their key to the overflow.',
      each('overflowed'),
    ),
    gauge('sink_backlog_deltas', 'Deltas that wait for delivery.', each('backlog')),
    gauge(
      'sink_last_success_timestamp_seconds',
      'When a batch was last delivered.',
      each('lastSuccessAtMs', 1000),
    ),
  ];
}

export function processFamilies(): Family[] {
  const { user, system } = process.cpuUsage();
  return [
    counter('process_cpu_seconds_total', 'CPU time of all threads.', (user + system) / 1e6),
    gauge('process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
  ];
}

export function holdFamilies(metrics: SharedMetrics): Family[] {
  const values = Object.entries(metrics.holds()).flatMap(([space, { opened, settled, ranOut }]) =>
    Object.entries({ opened, settled, ran_out: ranOut }).map(([event, value]) => ({
      labels: { space, event },
      value,
    })),
  );
  const help =
    "Holds that were opened, settled, or found by their key's next write to have run out.";
  return [counter('holds_total', help, values)];
}
