/**
 * Operations on one key, as plain data: a route, a batch and a transaction all hand the store the
 * same objects. The caller has already checked keys, ranges and sizes against `limits.ts`.
 */

/** Adds `by`. An absent counter starts at 0; `ttlMs` applies only if it has no expiry yet. */
export interface CounterIncrement {
  op: 'counter.increment';
  key: string;
  by: bigint;
  ttlMs?: number;
  /** Refuses a step down that ends below it. A step up is never held back by `min`. */
  min?: bigint;
  /** Refuses a step up that ends above it. A step down is never held back by `max`. */
  max?: bigint;
}

export interface CounterGet {
  op: 'counter.get';
  key: string;
}

/** Replaces value and expiry. With `expect`, only from that value; absent counts as 0. */
export interface CounterSet {
  op: 'counter.set';
  key: string;
  value: bigint;
  ttlMs?: number;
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

export interface CachePut {
  op: 'cache.put';
  key: string;
  value: Uint8Array;
  contentType?: string;
  contentEncoding?: string;
  ttlMs?: number;
  /** How long past `ttlMs` compute-if-absent may still serve the value. */
  staleMs?: number;
  ifMatch?: EtagMatch;
  ifNoneMatch?: EtagMatch;
}

/** Replaces the expiry (none without `ttlMs`) and keeps the value and its ETag. */
export interface CacheTouch {
  op: 'cache.touch';
  key: string;
  ttlMs?: number;
}

/** With `ifMatch`, an absent entry is a failed precondition, as in HTTP. */
export interface CacheDelete {
  op: 'cache.delete';
  key: string;
  ifMatch?: EtagMatch;
}

export type CounterOperation = CounterIncrement | CounterGet | CounterSet | CounterDelete;
export type CacheOperation = CacheGet | CachePut | CacheTouch | CacheDelete;
export type Operation = CounterOperation | CacheOperation;

export function isCounterOperation(operation: Operation): operation is CounterOperation {
  const { op } = operation;
  return (
    op === 'counter.increment' ||
    op === 'counter.get' ||
    op === 'counter.set' ||
    op === 'counter.delete'
  );
}
