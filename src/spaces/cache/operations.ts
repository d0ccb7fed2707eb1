/** The cache: values that may be evicted, and the leases of those who are computing one. */
import type { Declaration } from '../../store/key-spaces.js';
import { describeExpiry, digest, type Expiring } from '../../store/operations.js';
import type { Absent, Done } from '../../store/results.js';

/** `'*'` matches any entry that is present; a list matches an entry with one of those ETags. */
export type EtagMatch = '*' | readonly string[];

export interface CacheGet {
  op: 'cache.get';
  key: string;
}

export interface CachePut extends Expiring {
  op: 'cache.put';
  key: string;
  value: Uint8Array;
  contentType?: string;
  contentEncoding?: string;
  /** Without an expiry and without this, an engine that cannot evict gives its default expiry. */
  neverExpires?: boolean;
  /** How long past its expiry compute-if-absent may still serve the value. */
  staleMs?: number;
  ifMatch?: EtagMatch;
  ifNoneMatch?: EtagMatch;
  /** Stores only while this lease is held. Any put ends the key's lease. */
  lease?: string;
}

/** Replaces the expiry (with none, if it has none) and keeps the value and its ETag. */
export interface CacheTouch extends Expiring {
  op: 'cache.touch';
  key: string;
}

/** With `ifMatch`, an absent entry is a failed precondition, as in HTTP. */
export interface CacheDelete {
  op: 'cache.delete';
  key: string;
  ifMatch?: EtagMatch;
}

/** Gives the fresh value; or else a lease, which is the right to compute it; or else who has it. */
export interface LeaseAcquire {
  op: 'lease.acquire';
  key: string;
  holdMs: number;
  /** This thread will compute: the lease dies with it, and a cached "not found" is an answer. */
  forLoader?: boolean;
}

/** Makes the lease last for `holdMs` from now. */
export interface LeaseExtend {
  op: 'lease.extend';
  key: string;
  lease: string;
  holdMs: number;
}

/** Ends the lease without a value. A stale value stays, unless `notFoundMs` is given. */
export interface LeaseRelease {
  op: 'lease.release';
  key: string;
  lease: string;
  /** Handed to those who wait for this lease, and to nobody later. At most 1,024 bytes. */
  note?: string;
  /** There is no such value, and loaders may say so for this long, which may be 0. */
  notFoundMs?: number;
}

export type CacheOperation = CacheGet | CachePut | CacheTouch | CacheDelete;
export type LeaseOperation = LeaseAcquire | LeaseExtend | LeaseRelease;

export interface CacheEntry {
  outcome: 'entry';
  /** A private copy: safe to hand to a socket. */
  value: Buffer;
  contentType: string | undefined;
  contentEncoding: string | undefined;
  /** As in the header, quotes included. */
  etag: string;
  ttlMs: number | null;
}

export interface Stored {
  outcome: 'stored';
  created: boolean;
  etag: string;
}

/** The entry does not meet `ifMatch` or `ifNoneMatch`. */
export interface UnexpectedEntry {
  outcome: 'precondition_failed';
  value?: undefined;
}

/** A value past its `ttl` and within its stale period. */
export interface StaleEntry extends Omit<CacheEntry, 'outcome' | 'ttlMs'> {
  staleForMs: number;
}

/** The caller is to compute (`leased`), or another is computing under `lease`. */
export interface LeaseState {
  outcome: 'leased' | 'computing';
  lease: string;
  ttlMs: number;
  stale: StaleEntry | undefined;
}

export interface LeaseLost {
  outcome: 'lease_lost';
}

export interface ListedEntry {
  key: string;
  bytes: number;
  etag: string;
  ttlMs: number | null;
}

export interface SavedEntry {
  kind: 'entry';
  key: string;
  value: Uint8Array;
  contentType?: string;
  contentEncoding?: string;
  /** Left out, the entry gets a new one. Only the store's own save may bring an old one back. */
  etag?: string;
  expiresAtMs: number | null;
  staleMs: number;
}

declare module '../../store/key-spaces.js' {
  interface SpaceTypes {
    cache: {
      operation: CacheOperation | LeaseOperation;
      results: {
        'cache.get': CacheEntry | Absent;
        'cache.put': Stored | UnexpectedEntry | LeaseLost;
        'cache.touch': Done | Absent;
        'cache.delete': Done | Absent | UnexpectedEntry;
        'lease.acquire': CacheEntry | LeaseState | Absent;
        'lease.extend': Done | LeaseLost;
        'lease.release': Done | LeaseLost;
      };
      listed: ListedEntry;
      saved: SavedEntry;
      noun: 'entries';
    };
  }
}

export const declaration: Declaration<'cache'> = {
  kind: 'entry',
  keys: { noun: 'entries', removal: 'cache.delete' },
  operations: {
    'cache.get': { writes: false, readsValue: true, fingerprint: () => ['r'] },
    'cache.put': {
      writes: true,
      readsValue: false,
      fingerprint: (it) => [
        ...['p', digest(it.value), it.contentType, it.contentEncoding],
        ...[describeExpiry(it), it.staleMs, it.ifMatch, it.ifNoneMatch, it.lease],
      ],
    },
    'cache.touch': {
      writes: true,
      readsValue: false,
      fingerprint: (it) => ['t', describeExpiry(it)],
    },
    'cache.delete': { writes: true, readsValue: false, fingerprint: (it) => ['x', it.ifMatch] },
    'lease.acquire': { writes: true, readsValue: true, fingerprint: (it) => [it.op, it.holdMs] },
    'lease.extend': { writes: true, readsValue: false, fingerprint: (it) => [it.op, it.lease] },
    'lease.release': { writes: true, readsValue: false, fingerprint: (it) => [it.op, it.lease] },
  },
  outcomes: {
    entry: 'answer',
    stored: 'answer',
    done: 'answer',
    absent: 'answer',
    leased: 'answer',
    computing: 'answer',
    precondition_failed: 'refusal',
    lease_lost: 'refusal',
  },
  waitMs: () => 0,
};

/** What an operation counts as in the hit ratio, if it counts. */
export function hitOrMiss(op: string, outcome: string): 'hits' | 'misses' | undefined {
  if (outcome === 'entry') return 'hits';
  return outcome === 'leased' || (op === 'cache.get' && outcome === 'absent')
    ? 'misses'
    : undefined;
}
