/**
 * The store holds the keys of every key space. This is its interface, which has two engines:
 * `embedded/` in this process's memory, and `redis/`.
 */
import type { HashSeed } from '../trie/hash.js';
import type { Backup } from '../trie/snapshots.js';
import type { Awaitable } from './awaitable.js';
import type { ChangeFeed } from './change-feed.js';
import type { Durability, LogOptions } from './durability.js';
import type { KeySpace, Listed, Operation, Result } from './key-spaces.js';
import type { ResultByOperation, SavedItem, SavedSpace, SpaceNoun } from './key-spaces.js';
import type { BulkIncrement, Sequenced, SequencedPart } from './operations.js';
import type { Done, Failure, SnapshotGone, SnapshotResult } from './results.js';
import type { BadCursor, Cleared, ReadWalkRequest } from './walks.js';
import type { Restored, WalkRequest, WalkResult } from './walks.js';

export type { Awaitable };

/** Since start-up, over all threads, dead ones too. Redis counts evictions and expiries itself. */
export interface StoreTotals {
  hits: number;
  misses: number;
  evictions: number;
  expiries: number;
  casRetries: number;
}

/** It has the number of keys in each space, under the space's noun. */
export interface StoreStats extends Record<SpaceNoun, number> {
  /** The counts come from a sample. */
  estimated?: boolean;
  memory: { usedBytes: number; limitBytes: number };
  totals: StoreTotals;
}

export const REDIS_PROBLEMS = [
  'unreachable',
  'declines_writes',
  'full',
  'too_few_replicas',
  'may_evict',
] as const;
export type RedisProblem = (typeof REDIS_PROBLEMS)[number];

export interface RedisHealth {
  /** Each with its cause. */
  problems: Partial<Record<RedisProblem, string>>;
  /** Null until Redis has been asked. */
  evictionPolicy: string | null;
}

export interface LeaseEnd {
  /** False when the wait was called off. */
  ended: boolean;
  /** What the holder left when it released the lease. */
  note?: string;
}

/** With an idempotency key, a repeat of an applied one gets the first result and changes nothing. */
export type BulkOperation = Operation & { idempotencyKey?: string };

export interface OnceResult {
  result: Result;
  /** The result is the first request's, and this one changed nothing. */
  replayed: boolean;
}

export type TransactionResult =
  | { outcome: 'committed'; results: Result[]; replayed: boolean }
  | { outcome: 'aborted'; index: number; cause: Result }
  | Failure;

/** All the operations take effect at one instant, or none does. An absent key aborts nothing. */
export interface Atomically {
  atomic: true;
  /**
   * An idempotency key, or a session's request. A repeat of a run that committed gets the first
   * results. In a session, a repeat of one that aborted gets that too.
   */
  once?: string | Sequenced;
}

/** Each operation has a result of its own, and those on one key take effect in order. */
export interface Separately {
  atomic?: false;
  /**
   * With a session's request, all of up to `MAX_TRANSACTION_OPS` writes run, each at most once
   * however often the request is repeated. Without one, the run may stop after any operation.
   */
  once?: Sequenced;
  /** Once the values that were read pass this, further reads of values are refused. */
  roomBytes?: number;
}

export type RunMode = Atomically | Separately;
export type RunResult<Mode> = Mode extends Atomically ? TransactionResult : OnceResult[];

export interface Stopped {
  /** This many from the start took effect; and no others, unless the cause is `outcome_unknown`. */
  applied: number;
  cause?: Result;
}

/** All that the rest of the service knows of an engine. Each thread has its own. */
export interface Store {
  /** Linearizable: it takes effect at one instant before its result is known. */
  execute<O extends Operation>(operation: O): Awaitable<ResultByOperation[O['op']]>;
  run<Mode extends RunMode>(
    operations: readonly BulkOperation[],
    mode: Mode,
  ): Awaitable<RunResult<Mode>>;
  /** Stops at the first increment that is not applied. Those that `part` has applied before count. */
  incrementMany(increments: readonly BulkIncrement[], part?: SequencedPart): Awaitable<Stopped>;
  /** Resolves once the lease is over, however that came about, or `signal` aborts. */
  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd>;

  /** One for a `backup` has room that others cannot use up, and is the last to be dropped. */
  takeSnapshot(ttlMs: number, backup?: Backup): Awaitable<SnapshotResult>;
  releaseSnapshot(id: string): Awaitable<Done | SnapshotGone | Failure>;
  /** Only for an operation that does not write. A `ttlMs` read from a snapshot counts from when the snapshot was taken. */
  readAt<O extends Operation>(
    operation: O,
    snapshot: string,
  ): Awaitable<ResultByOperation[O['op']] | SnapshotGone | Failure>;

  list<Space extends KeySpace>(
    request: ReadWalkRequest<Space>,
  ): Awaitable<WalkResult<Listed[Space]>>;
  clear(request: WalkRequest): Awaitable<Cleared | BadCursor | Failure>;
  /** Like `list`, but with all that `restore` needs, stale entries included. */
  dump(request: ReadWalkRequest<SavedSpace>): Awaitable<WalkResult<SavedItem>>;
  /** Overwrites, in order. It counts as no increment. */
  restore(items: readonly SavedItem[]): Awaitable<Restored>;

  /** Only where a reply may have to wait for the disk. */
  readonly durability?: Durability;

  stats(): Awaitable<StoreStats | Failure>;
  /** Only on an engine that can be out of reach. */
  isReachable?(): boolean;
  /** Only on Redis. It is a fraction of a second old. */
  health?(): RedisHealth;
}

export interface StoreOptions {
  memoryBytes: number;
  maxEntries?: number;
  /** Keep increments for the host's change feed, which someone must then collect from. */
  feedsChanges?: boolean;
  /** Random unless given. */
  hashSeed?: HashSeed;
  idempotencyTtlMs?: number;
  /** The store's clock stands at this time until it is advanced. Not with `log`. */
  testClockMs?: number;
  /** Track writes for a write log, whose thread someone must then run. */
  log?: LogOptions;
  workers: number;
}

/** The supervisor's side of an engine: it owns the state and does the housekeeping. */
export interface StoreHost<Handle> {
  readonly store: Store;
  readonly changes: ChangeFeed;
  /** What worker `workerId` needs to join the store. It survives structured cloning. */
  handleFor(workerId: number): Handle;
  /** Call once a worker's exit is confirmed, and before its replacement starts. */
  workerExited(workerId: number): void;
  /** Workers stuck inside one operation for longer than `deadlineMs`. They must be replaced. */
  stalledWorkers(deadlineMs: number): number[];
  /** Call after the last worker has exited. */
  close(): Promise<void>;
}
