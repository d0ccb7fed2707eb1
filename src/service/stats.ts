import { about, COUNT, listOf, oneOfTexts } from '../http/openapi/shapes.js';
import { orNull, type Properties, record, TEXT } from '../http/openapi/shapes.js';
import { MEMORY_PROBLEMS } from '../http/replies/problem.js';
import { LOAD_OUTCOMES } from '../memo/answers.js';
import { DURABILITY_MODES } from '../store/durability.js';
import { REDIS_PROBLEMS } from '../store/store.js';

function counts(...names: readonly string[]): Properties {
  return Object.fromEntries(names.map((name) => [name, COUNT]));
}

const HEALTH = {
  status: about(oneOfTexts('unused', 'ok', 'failing'), 'How the latest attempt ended.'),
  lastSuccessAtMs: orNull(COUNT),
  lastFailureAtMs: orNull(COUNT),
};

const LATENCY = record({
  boundsMs: listOf({ type: 'number' }),
  cumulativeCounts: about(listOf(COUNT), 'How many were within each bound, and then all of them.'),
});

const TRAFFIC = record({
  ...counts('requests', 'serverErrors', 'conflicts', 'rateLimited'),
  requestsByWorker: listOf(COUNT),
  latency: LATENCY,
});

const LOG = record({
  status: oneOfTexts('ok', 'disk_full'),
  ...counts('bytes', 'syncs'),
  oldestPendingMs: about(COUNT, 'The age of the oldest write that is not yet durable, or 0.'),
  lastSyncMs: orNull({ type: 'number' }),
  syncLatency: LATENCY,
});

const DURABILITY = record({
  mode: oneOfTexts(...DURABILITY_MODES),
  log: about(orNull(LOG), 'Null in periodic, which keeps no log.'),
});

const LOADER = record({
  name: TEXT,
  kind: oneOfTexts('http', 'module'),
  ...HEALTH,
  ...counts('concurrency', 'running', 'queued', 'collapsed', 'stale'),
  loads: record(counts(...LOAD_OUTCOMES)),
});

const SINK = record({
  name: TEXT,
  kind: oneOfTexts('webhook', 'statsd', 'otlp', 'emf'),
  target: TEXT,
  ...HEALTH,
  ...counts('batches', 'failures', 'refusedBatches', 'refusedDeltas', 'backlog', 'overflowed'),
  lastError: orNull(TEXT),
});

const SAVES = record({
  ...HEALTH,
  ...counts('count', 'failures'),
  lastDurationMs: orNull(COUNT),
  lastBytes: orNull(COUNT),
});

export const STATS = record({
  ...counts('counters', 'entries', 'limits'),
  estimated: about(
    { type: 'boolean' },
    'The three counts come from a sample, as on a large Redis.',
  ),
  memory: record(counts('usedBytes', 'limitBytes')),
  memoryRefusals: record(counts(...MEMORY_PROBLEMS)),
  totals: record(counts('hits', 'misses', 'evictions', 'expiries', 'casRetries')),
  traffic: about(TRAFFIC, 'Requests under /v1, without /v1/stats and listings of counters.'),
  workers: listOf(record(counts('id', 'requests', 'restarts'))),
  redis: about(
    orNull(
      record({
        problems: about(
          record({}, Object.fromEntries(REDIS_PROBLEMS.map((problem) => [problem, TEXT]))),
          'Those that it has now, each with its cause.',
        ),
        evictionPolicy: orNull(TEXT),
      }),
    ),
    'Null with the embedded store.',
  ),
  loaders: listOf(LOADER),
  policies: about(
    listOf(record({ policy: TEXT, ...counts('allowed', 'refused', 'shadowed') })),
    'Takes by policy. Those without one go by the empty name.',
  ),
  waiters: COUNT,
  sinks: listOf(SINK),
  saves: about(orNull(SAVES), 'Null without --data-dir.'),
  durability: about(orNull(DURABILITY), 'Null without --data-dir.'),
  workerId: about(COUNT, 'The worker that answered.'),
  nowMs: about(COUNT, "The system's clock, as Unix time."),
  uptimeMs: COUNT,
});
