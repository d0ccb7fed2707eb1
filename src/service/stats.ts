/** `GET /v1/stats`: what it reports, its schema, and its route. */
import { httpSpacesOf } from '../http/key-spaces.js';
import { about, COUNT, json, listOf, oneOfTexts } from '../http/openapi/shapes.js';
import { orNull, type Properties, record, TEXT } from '../http/openapi/shapes.js';
import { problemOf } from '../http/replies/outcomes.js';
import { MEMORY_PROBLEMS, type MemoryProblem, problemReply } from '../http/replies/problem.js';
import { JSON_HEADERS } from '../http/replies/reply.js';
import { defineRoute } from '../http/route.js';
import type { SinkHealth } from '../publish/sender.js';
import { LOAD_OUTCOMES } from '../spaces/cache/memo/answers.js';
import { SPACES } from '../spaces/index.js';
import { DURABILITY_MODES, type DurabilityMode } from '../store/durability.js';
import type { HoldCounts } from '../store/holds.js';
import { REDIS_PROBLEMS } from '../store/store.js';

/** Since start-up. The duration and the size are of the latest save that succeeded. */
export interface SaveStats {
  /** How the latest save ended. */
  status: 'unused' | 'ok' | 'failing';
  count: number;
  failures: number;
  lastDurationMs: number | null;
  lastBytes: number | null;
  lastSuccessAtMs: number | null;
  lastFailureAtMs: number | null;
}

export interface DurabilityStats {
  mode: DurabilityMode;
  /** Null in `periodic`. */
  log: {
    status: 'ok' | 'disk_full';
    bytes: number;
    oldestPendingMs: number;
    syncs: number;
    lastSyncMs: number | null;
    syncLatency: Traffic['latency'];
  } | null;
}

/** The requests that use the service, as against those that watch it. */
export interface Traffic {
  requests: number;
  serverErrors: number;
  /** Replies of 409, and of 429. */
  conflicts: number;
  rateLimited: number;
  requestsByWorker: number[];
  latency: { boundsMs: number[]; cumulativeCounts: number[] };
}

/** Counts refused requests, and refused ops of batches, which no status shows. */
export type MemoryRefusals = Record<MemoryProblem, number>;

/** The key spaces that have holds, and what can happen to one. */
export const HOLD_SPACES = ['counters', 'limits'] as const;
export const HOLD_EVENTS = ['opened', 'settled', 'ranOut'] as const;

export type HoldSpace = (typeof HOLD_SPACES)[number];
export type HoldStats = Record<HoldSpace, HoldCounts>;

declare module '../http/context.js' {
  interface Monitor {
    memoryRefusals(): MemoryRefusals;
    holds(): HoldStats;
    workers(): { id: number; requests: number; restarts: number }[];
    traffic(): Traffic;
    /** Null without a data folder. */
    saves(): SaveStats | null;
    durability(): DurabilityStats | null;
    sinks(): Promise<SinkHealth[]>;
  }
}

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

const NOUNS = httpSpacesOf(SPACES).map(({ noun }) => noun);

const STATS = record({
  ...counts(...NOUNS),
  estimated: about(
    { type: 'boolean' },
    'The counts of keys come from a sample, as on a large Redis.',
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
  holds: about(
    record(Object.fromEntries(HOLD_SPACES.map((space) => [space, record(counts(...HOLD_EVENTS))]))),
    "A hold that has run out is counted by its key's next write.",
  ),
  waiters: COUNT,
  sinks: listOf(SINK),
  saves: about(orNull(SAVES), 'Null without --data-dir.'),
  durability: about(orNull(DURABILITY), 'Null without --data-dir.'),
  workerId: about(COUNT, 'The worker that answered.'),
  nowMs: about(COUNT, "The system's clock, as Unix time."),
  uptimeMs: COUNT,
});

export const statsRoute = defineRoute({
  name: 'GET /v1/stats',
  summary:
    'Read key counts, memory use, traffic, and the state of workers, loaders, sinks and saves',
  access: 'read',
  fields: {},
  replies: { 200: json('Totals count from start-up.', STATS) },
  problems: ['store_unavailable'],
  async handle(_request, { store, monitor, workerId }) {
    const ofStore = await store.stats();
    if ('outcome' in ofStore) {
      const problem = problemOf(ofStore);
      const { unreachable, declines_writes } = store.health?.().problems ?? {};
      const cause = unreachable ?? declines_writes;
      const detail = cause === undefined ? problem.detail : `Redis cannot be used (${cause}).`;
      return problemReply({ ...problem, detail });
    }
    const { estimated = false, memory, totals } = ofStore;
    const stats = {
      ...Object.fromEntries(NOUNS.map((noun) => [noun, ofStore[noun]])),
      estimated,
      memory,
      memoryRefusals: monitor.memoryRefusals(),
      totals,
      traffic: monitor.traffic(),
      workers: monitor.workers(),
      loaders: monitor.loaders(),
      policies: monitor.policies(),
      holds: monitor.holds(),
      waiters: monitor.waiters(),
      sinks: await monitor.sinks(),
      saves: monitor.saves(),
      durability: monitor.durability(),
      redis: store.health?.() ?? null,
      workerId,
      nowMs: Date.now(),
      uptimeMs: Math.round(process.uptime() * 1000),
    };
    return { status: 200, headers: JSON_HEADERS, body: JSON.stringify(stats) };
  },
});
