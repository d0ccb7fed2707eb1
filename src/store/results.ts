/** What an operation came to. A refusal is a result too, so that one op cannot fail its batch. */
import type { Standing } from '../spaces/limits/judge.js';

export interface CounterState {
  outcome: 'counter';
  value: bigint;
  /** Whole milliseconds left, at least 1; `null` without an expiry. */
  ttlMs: number | null;
}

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

export interface Done {
  outcome: 'done';
}

export interface Absent {
  outcome: 'absent';
}

/** An increment that `min` or `max` forbids, or that overflows, with the counter as it stands. */
export interface IncrementRefused {
  outcome: 'out_of_bounds' | 'overflow';
  value: bigint;
  ttlMs: number | null;
}

export interface PreconditionFailed {
  outcome: 'precondition_failed';
  /** The current value, for a counter. */
  value?: bigint;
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

/** A take that was allowed, or a peek. */
export interface LimitState {
  outcome: 'limit';
  allowed: boolean;
  /** One for each rule. */
  standings: Standing[];
}

export interface RateLimited {
  outcome: 'rate_limited';
  standings: Standing[];
}

export interface CostTooHigh {
  outcome: 'cost_too_high';
}

const FAILURES = [
  // No room, and none can be made.
  'out_of_memory',
  // The write log cannot grow.
  'disk_full',
  // The write log has no room until the disk catches up.
  'disk_behind',
  // Room is on its way back: worth a retry in a moment.
  'busy',
  // A transaction lost to other writers too many times.
  'contended',
  // Idempotency records take all the room they may, until some expire.
  'idempotency_full',
  // Limits take all the room they may, until some are back at rest.
  'limits_full',
  // The idempotency key was used for another request.
  'idempotency_mismatch',
  // The session has gone on to a later request.
  'stale_sequence',
  'too_many_snapshots',
  // A get in a transaction whose results have passed `MAX_REPLY_BYTES`.
  'reply_too_large',
  // The engine's servers cannot be reached, or are not keeping up.
  'store_unavailable',
  // A write was sent and not confirmed. Unlike the others, it may have taken effect.
  'outcome_unknown',
  // The keys of a transaction could be on different servers.
  'hash_tag_needed',
  'no_snapshots',
  // The caller's token does not reach the key.
  'out_of_scope',
  // Redis's clock is more than a quota's period away from ours.
  'clocks_disagree',
] as const;

/** The store could not do it, whatever the key holds. Unless it says so, it changed nothing. */
export interface Failure {
  outcome: (typeof FAILURES)[number];
}

export function isFailure(result: { outcome: string }): result is Failure {
  return (FAILURES as readonly string[]).includes(result.outcome);
}

/** The key, as it is, does not allow the write. That aborts a transaction. */
export function isRefusal({ outcome }: Result): boolean {
  return (
    outcome === 'out_of_bounds' ||
    outcome === 'overflow' ||
    outcome === 'precondition_failed' ||
    outcome === 'lease_lost' ||
    outcome === 'rate_limited' ||
    outcome === 'cost_too_high'
  );
}

export interface ResultByOperation {
  'counter.increment': CounterState | IncrementRefused | Failure;
  'counter.get': CounterState | Absent | Failure;
  'counter.set': CounterState | PreconditionFailed | Failure;
  'counter.delete': CounterState | Absent | Failure;
  'cache.get': CacheEntry | Absent | Failure;
  'cache.put': Stored | PreconditionFailed | LeaseLost | Failure;
  'cache.touch': Done | Absent | Failure;
  'cache.delete': Done | Absent | PreconditionFailed | Failure;
  'lease.acquire': CacheEntry | LeaseState | Absent | Failure;
  'lease.extend': Done | LeaseLost | Failure;
  'lease.release': Done | LeaseLost | Failure;
  'limit.take': LimitState | RateLimited | CostTooHigh | Failure;
  'limit.peek': LimitState | CostTooHigh | Failure;
  'limit.reset': Done | Absent | Failure;
}

export type Result = ResultByOperation[keyof ResultByOperation];
export type DataResult = Exclude<Result, LeaseState>;

export interface OnceResult {
  result: DataResult;
  /** The result is the first request's, and this one changed nothing. */
  replayed: boolean;
}

export type TransactionResult =
  | { outcome: 'committed'; results: DataResult[]; replayed: boolean }
  | { outcome: 'aborted'; index: number; cause: DataResult }
  | Failure;

export type SnapshotResult = { outcome: 'snapshot'; id: string; takenAtMs: number } | Failure;

/** It has expired, was released, was dropped because memory ran short, or never was. */
export interface SnapshotGone {
  outcome: 'snapshot_gone';
}
