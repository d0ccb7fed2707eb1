/**
 * Operations on one key, as plain data: a route, a batch and a transaction all hand the store the
 * same objects. The caller has already checked keys, ranges and sizes against `bounds.ts`.
 */
import type { Charge } from '../spaces/limits/judge.js';
import type { Rule } from '../spaces/limits/rule.js';
import type { KeySpace } from './walks.js';

/** At most one of the two. */
export interface Expiring {
  ttlMs?: number;
  /** A time of day. If it has passed by the time that the operation runs, the key lasts 1 ms. */
  expiresAtMs?: number;
}

/** Adds `by`. An absent counter starts at 0; the expiry applies only if it has none yet. */
export interface CounterIncrement extends Expiring {
  op: 'counter.increment';
  key: string;
  by: bigint;
  /** Refuses a negative `by` that ends below it, and never a positive one. */
  min?: bigint;
  /** Refuses a positive `by` that ends above it, and never a negative one. */
  max?: bigint;
}

/** A plain increment, one of very many. Its key stays in the UTF-8 it came in, and costs no string. */
export interface BulkIncrement {
  bytes: Buffer;
  keyStart: number;
  keyEnd: number;
  by: bigint;
}

export function incrementOf({ bytes, keyStart, keyEnd, by }: BulkIncrement): CounterIncrement {
  return { op: 'counter.increment', key: bytes.toString('utf8', keyStart, keyEnd), by };
}

export interface CounterGet {
  op: 'counter.get';
  key: string;
}

/** Replaces value and expiry. With `expect`, only from that value; absent counts as 0. */
export interface CounterSet extends Expiring {
  op: 'counter.set';
  key: string;
  value: bigint;
  expect?: bigint;
}

/** Removes the counter and gives its last value. */
export interface CounterDelete {
  op: 'counter.delete';
  key: string;
}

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

/** Charges `cost` under every rule, or under none. */
export interface LimitTake extends Charge {
  op: 'limit.take';
  key: string;
}

/** Says whether such a take would pass, and changes nothing. */
export interface LimitPeek extends Charge {
  op: 'limit.peek';
  key: string;
}

/** Forgets usage. Without `policy` it forgets all, and says whether there was any. */
export interface LimitReset {
  op: 'limit.reset';
  key: string;
  /** Empty for the rules that came with their requests. */
  policy?: string;
  /** Only this one. */
  rule?: Rule;
}

export type CounterWrite = CounterIncrement | CounterSet | CounterDelete;
export type CounterOperation = CounterWrite | CounterGet;
export type CacheOperation = CacheGet | CachePut | CacheTouch | CacheDelete;
export type LeaseOperation = LeaseAcquire | LeaseExtend | LeaseRelease;
export type LimitOperation = LimitTake | LimitPeek | LimitReset;
/** What can have an idempotency key by itself. */
export type KeyedWrite = CounterWrite | LimitTake | LimitReset;
/** What a batch or a transaction may hold. */
export type DataOperation = CounterOperation | CacheOperation | LimitOperation;
export type Operation = DataOperation | LeaseOperation;

export interface OperationTraits {
  /** The key space of its `key`. */
  space: KeySpace;
  /** It may change the store, and so needs the write token. */
  writes: boolean;
}

const TRAITS: Readonly<Record<Operation['op'], OperationTraits>> = {
  'counter.increment': { space: 'counters', writes: true },
  'counter.get': { space: 'counters', writes: false },
  'counter.set': { space: 'counters', writes: true },
  'counter.delete': { space: 'counters', writes: true },
  'cache.get': { space: 'cache', writes: false },
  'cache.put': { space: 'cache', writes: true },
  'cache.touch': { space: 'cache', writes: true },
  'cache.delete': { space: 'cache', writes: true },
  'lease.acquire': { space: 'cache', writes: true },
  'lease.extend': { space: 'cache', writes: true },
  'lease.release': { space: 'cache', writes: true },
  'limit.take': { space: 'limits', writes: true },
  'limit.peek': { space: 'limits', writes: false },
  'limit.reset': { space: 'limits', writes: true },
};

export function traitsOf({ op }: Pick<Operation, 'op'>): OperationTraits {
  return TRAITS[op];
}

/** What a clear does to each key of a space. */
export const REMOVALS = {
  counters: 'counter.delete',
  cache: 'cache.delete',
  limits: 'limit.reset',
} as const;

export function isCounterOperation(operation: Operation): operation is CounterOperation {
  return traitsOf(operation).space === 'counters';
}
