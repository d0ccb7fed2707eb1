import type { Logger } from 'pino';
import type { LoadOutcome } from '../memo/answers.js';
import type { Memo } from '../memo/memo.js';
import type { SinkHealth } from '../publish/sender.js';
import type { Scrape } from '../publish/scrapers.js';
import type { LimitTake } from '../spaces/limits/operations.js';
import type { Policy } from '../spaces/limits/rule.js';
import type { DurabilityMode } from '../store/durability.js';
import type { Result } from '../store/key-spaces.js';
import type { Store } from '../store/store.js';
import type { Capacity } from './overload/capacity.js';
import type { MemoryProblem } from './replies/problem.js';
import type { RouteName } from './route-names.js';
import type { Certificate } from './tls.js';
import type { Token } from './tokens.js';

export interface AppCredentials {
  tokens: readonly Token[];
  tls?: Certificate;
}

export interface AppSettings {
  maxValueBytes: number;
  idempotencyTtlMs?: number;
  /** As at the start. Without a token the service is open. */
  credentials: AppCredentials;
  /** The address that the service listens on. */
  host: string;
  /** On unless it is false. */
  fastLane?: boolean;
  /** Sockets are used only as Node documents them. */
  portable?: boolean;
  policies?: ReadonlyMap<string, Policy>;
}

/** Takes since start-up. */
export interface PolicyStats {
  policy: string;
  allowed: number;
  refused: number;
  /** Allowed only because the policy is a shadow. */
  shadowed: number;
}

export interface LoaderHealth {
  name: string;
  kind: 'http' | 'module';
  /** How its latest load ended. */
  status: 'unused' | 'ok' | 'failing';
  lastSuccessAtMs: number | null;
  lastFailureAtMs: number | null;
  concurrency: number;
  running: number;
  queued: number;
  loads: Record<LoadOutcome, number>;
  collapsed: number;
  stale: number;
}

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

/** Requests and ops of batches. The latter are part of a 200, so no status shows them. */
export type MemoryRefusals = Record<MemoryProblem, number>;

/** The routes' view of the whole process, of which they see only one thread. */
export interface Monitor {
  recordRequest(route: RouteName, status: number, durationMs: number): void;
  /** Besides `recordRequest`, for a request that the fast lane answered. */
  recordLaneRequest(): void;
  /** Not for a repeat that got the first result. */
  recordTake(take: LimitTake, result: Result): void;
  /** Where there are several threads: true for the first of them to ask about this policy. */
  claimGateWarning?(policy: string): boolean;
  recordMemoryRefusal(code: MemoryProblem): void;
  memoryRefusals(): MemoryRefusals;
  policies(): PolicyStats[];
  workers(): { id: number; requests: number; restarts: number }[];
  traffic(): Traffic;
  /** Null without a data folder. */
  saves(): SaveStats | null;
  durability(): DurabilityStats | null;
  loaders(): LoaderHealth[];
  waiters(): number;
  sinks(): Promise<SinkHealth[]>;
  renderMetrics(scrape?: Scrape): Promise<{ contentType: string; text: string }>;
  isReady(): boolean;
}

export interface AppContext {
  store: Store;
  memo: Memo;
  logger: Logger;
  workerId: number;
  settings: AppSettings;
  monitor: Monitor;
  capacity: Capacity;
  /** Takes the function to call whenever the credentials have changed. */
  onCredentials?: (use: (credentials: AppCredentials) => void) => void;
  /** Only under `--fault-injection`. False for an unknown id. Reply as soon as it resolves. */
  killWorker?: (id: number) => Promise<boolean>;
}
