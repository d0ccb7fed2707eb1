/** What the dashboard reads of /v1/stats. */
export interface Stats {
  counters: number;
  entries: number;
  limits: number;
  /** Those three come from a sample. */
  estimated: boolean;
  memory: { usedBytes: number; limitBytes: number };
  memoryRefusals: Record<string, number>;
  totals: { hits: number; misses: number; evictions: number; expiries: number };
  traffic: {
    requests: number;
    serverErrors: number;
    conflicts: number;
    rateLimited: number;
    requestsByWorker: number[];
    latency: Latency;
  };
  workers: { id: number; restarts: number }[];
  policies: { policy: string; allowed: number; refused: number; shadowed: number }[];
  loaders: Loader[];
  sinks: Sink[];
  saves: Saves | null;
  durability: Durability | null;
  redis: Redis | null;
  nowMs: number;
  uptimeMs: number;
}

export interface Latency {
  boundsMs: number[];
  cumulativeCounts: number[];
}

export interface Health {
  status: 'unused' | 'ok' | 'failing';
  lastSuccessAtMs: number | null;
}

export interface Loader extends Health {
  name: string;
  kind: string;
  running: number;
  queued: number;
  loads: Record<string, number>;
}

export interface Sink extends Health {
  name: string;
  target: string;
  batches: number;
  failures: number;
  backlog: number;
  refusedDeltas: number;
  overflowed: number;
  lastError: string | null;
}

export interface Saves extends Health {
  count: number;
  failures: number;
  lastBytes: number | null;
  lastDurationMs: number | null;
}

export interface Redis {
  problems: Record<string, string>;
  evictionPolicy: string | null;
}

export interface Durability {
  mode: 'sync' | 'async' | 'periodic';
  log: {
    status: 'ok' | 'disk_full';
    bytes: number;
    oldestPendingMs: number;
    lastSyncMs: number | null;
    syncLatency: Latency;
  } | null;
}
