export interface Address {
  host: string;
  port: number;
}

/** How to reach Redis. It holds a password, so it must never be logged. */
export interface Endpoint {
  /** One server, some nodes of a cluster, or the Sentinels. */
  addresses: Address[];
  isCluster: boolean;
  sentinel?: { masterName: string; password?: string };
  username?: string;
  password?: string;
  database?: number;
  /** In PEM. `ca` replaces the authorities that are otherwise trusted. */
  tls?: { ca?: string; cert?: string; key?: string };
}

export interface RedisOptions extends Endpoint {
  prefix: string;
  timeoutMs: number;
  /** For cache entries that are given no `ttl`. */
  defaultTtlMs?: number;
  waitReplicas?: number;
  waitSync?: boolean;
  /** Past this share of `maxmemory`, entries are evicted. */
  cacheShare?: number;
  allowEviction?: boolean;
  idempotencyTtlMs?: number;
}

export interface RedisHandle {
  redis: RedisOptions;
  /** The hits, misses and evictions of all threads. */
  totals: SharedArrayBuffer;
  health: SharedArrayBuffer;
}

/** Stands in for Redis's clock, in tests. It must be ahead of that clock, or Redis expires keys first. */
export type Clock = () => number;

/** Redis is not fit for use. The message is one line for the user, without credentials. */
export class RedisSetupError extends Error {}

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
