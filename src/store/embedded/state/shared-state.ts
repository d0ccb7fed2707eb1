/**
 * The tables in shared memory besides the heap, and the order in which they are laid out. Every
 * thread builds its own `SharedState` over the same buffer.
 */
import { randomInt } from 'node:crypto';
import { Account } from '../../../memory/account.js';
import { Arena } from '../../../memory/arena.js';
import { Heap } from '../../../memory/heap.js';
import type { Tally } from '../../../memory/tally.js';
import type { Clock } from '../../../trie/clock.js';
import { type Hasher, type HashSeed, seededHasher } from '../../../trie/hash.js';
import { CommitResolver } from '../../../trie/commit-resolver.js';
import { Snapshots } from '../../../trie/snapshots.js';
import type { MapContext } from '../../../trie/versioned-map.js';
import { DEFAULT_IDEMPOTENCY_TTL_MS } from '../../bounds.js';
import type { StoreOptions, StoreTotals } from '../../store.js';
import { LeaseSignals } from '../../../spaces/cache/embedded/lease-signals.js';
import { Budget } from './budget.js';
import { SteadyClock, wallClockOffsetMs } from './clock.js';
import { EntryRecords } from '../../../spaces/cache/embedded/entry-record.js';
import { SpaceReservations } from './space-reservations.js';
import { EvictionPolicy } from '../../../spaces/cache/embedded/eviction/eviction-policy.js';
import { ThreadGenerations } from './thread-generations.js';
import { DirtyKeys } from '../../../spaces/counters/embedded/dirty-keys.js';
import { formatSerial, randomSerialStart, Serials } from '../records/serials.js';
import { LogClient } from './log/log-client.js';
import { createLogHandle, LogControl, LOGGED_SPACES, type LogHandle } from './log/log-control.js';
import { carveSpace, Space } from './space.js';

/** All that a thread needs to join the store. */
export interface EmbeddedHandle {
  buffer: SharedArrayBuffer;
  threads: number;
  thread: number;
  maxEntries: number;
  feedsChanges: boolean;
  idempotencyTtlMs: number;
  hashSeed: HashSeed;
  serialStart: bigint;
  clockOffsetMs: number;
  startMs: number;
  /** Only with a data folder. */
  log?: LogHandle;
}

/** For tests. Every thread of a store must be given the same. */
export interface Overrides {
  now?: Clock;
  hasher?: Hasher;
}

/** One root slot for each kibibyte costs 0.4% of the heap, and keeps a full trie 3 or 4 deep. */
const BYTES_PER_ROOT_SLOT = 1024;
const MIN_ROOT_BITS = 4;
const MAX_ROOT_BITS = 22;
const NOTES_ROOT_SLOTS = 256;

function rootBitsFor(slots: number): number {
  return Math.max(MIN_ROOT_BITS, Math.min(MAX_ROOT_BITS, Math.floor(Math.log2(slots))));
}

/** A new, empty store. The handle is the supervisor's. Threads go: workers, supervisor, log. */
export function createHandle(options: StoreOptions & Overrides): EmbeddedHandle {
  const threads = options.workers + (options.log ? 2 : 1);
  return {
    buffer: new SharedArrayBuffer(options.memoryBytes),
    threads,
    thread: options.workers,
    maxEntries: options.maxEntries ?? Infinity,
    idempotencyTtlMs: options.idempotencyTtlMs ?? DEFAULT_IDEMPOTENCY_TTL_MS,
    feedsChanges: options.feedsChanges ?? false,
    hashSeed: options.hashSeed ?? [randomInt(2 ** 32), randomInt(2 ** 32)],
    serialStart: randomSerialStart(),
    clockOffsetMs: wallClockOffsetMs(),
    startMs: (options.now ?? Date.now)(),
    log: options.log && createLogHandle(options.log, threads),
  };
}

/** One thread's handles on everything in the shared buffer. The order here is its layout. */
export class SharedState implements MapContext {
  readonly arena: Arena;
  /** Differs from one start of the store to the next. */
  readonly runId: string;
  readonly idempotencyTtlMs: number;
  readonly feedsChanges: boolean;
  readonly clock: SteadyClock;
  readonly now: Clock;
  /** What to add to `now` to get the time of day. */
  readonly skewMs: () => number;
  readonly log: LogClient | undefined;
  readonly hashSeed: HashSeed;
  readonly hasher: Hasher;
  readonly serials: Serials;
  readonly snapshots: Snapshots;
  readonly resolver: CommitResolver;
  readonly generations: ThreadGenerations;
  readonly leaseSignals: LeaseSignals;
  readonly policy: EvictionPolicy;
  /** Counters that the collector has to look at: all that changed, and those that are gone. */
  readonly changed: DirtyKeys;
  readonly removed: DirtyKeys;
  readonly heap: Heap;
  readonly account: Account;
  readonly retries: Tally;
  readonly totals: Record<keyof StoreTotals, Tally>;
  readonly counters: Space;
  readonly cache: Space;
  readonly limits: Space;
  /** Of requests with an idempotency key. */
  readonly idempotency: Space;
  /** What the holders of leases left for their waiters, by lease. */
  readonly notes: Space;
  readonly spaces: readonly Space[];
  readonly budget: Budget;
  readonly entries: EntryRecords;
  /** In cache records with a lease, which cannot be evicted. */
  readonly leasedBytes: Tally;

  constructor(handle: EmbeddedHandle, overrides: Overrides = {}) {
    const { maxEntries, startMs } = handle;
    const rootSlots = handle.buffer.byteLength / BYTES_PER_ROOT_SLOT;
    const arena = (this.arena = new Arena(handle.buffer, handle.threads, handle.thread));
    this.runId = formatSerial(handle.serialStart).slice(0, 8);
    this.idempotencyTtlMs = handle.idempotencyTtlMs;
    this.feedsChanges = handle.feedsChanges;
    this.clock = new SteadyClock(arena, handle.clockOffsetMs);
    this.now = overrides.now ?? this.clock.now;
    this.skewMs = overrides.now ? () => 0 : this.clock.skewMs;
    const log =
      handle.log &&
      new LogClient(new LogControl(handle.log, handle.threads, this.now), handle.thread);
    this.log = log;
    this.hashSeed = handle.hashSeed;
    this.hasher = overrides.hasher ?? seededHasher(handle.hashSeed);
    this.serials = new Serials(arena, handle.serialStart);
    this.snapshots = new Snapshots(arena, this.now);
    this.resolver = new CommitResolver(arena, this.snapshots, this.now);
    this.generations = new ThreadGenerations(arena);
    this.leaseSignals = new LeaseSignals(arena);
    this.policy = new EvictionPolicy(arena, maxEntries);
    const reservations = new SpaceReservations(arena);
    const counterTables = carveSpace(arena, rootBitsFor(rootSlots), startMs);
    this.changed = new DirtyKeys(arena, counterTables.root.bits);
    this.removed = new DirtyKeys(arena, counterTables.root.bits);
    const cacheTables = carveSpace(arena, rootBitsFor(Math.min(rootSlots, maxEntries)), startMs);
    const idempotencyTables = carveSpace(arena, rootBitsFor(rootSlots / 4), startMs);
    const limitTables = carveSpace(arena, rootBitsFor(rootSlots / 4), startMs);
    const noteTables = carveSpace(arena, rootBitsFor(NOTES_ROOT_SLOTS), startMs);

    this.heap = new Heap(arena);
    this.account = new Account(this.heap);
    this.retries = arena.tally();
    this.totals = {
      hits: arena.tally(),
      misses: arena.tally(),
      evictions: arena.tally(),
      expiries: arena.tally(),
      casRetries: this.retries,
    };
    this.counters = new Space(counterTables, this, log, LOGGED_SPACES.indexOf('counters'));
    this.cache = new Space(cacheTables, this, log, LOGGED_SPACES.indexOf('cache'));
    this.idempotency = new Space(
      idempotencyTables,
      this,
      log,
      LOGGED_SPACES.indexOf('idempotency'),
    );
    this.limits = new Space(limitTables, this, log, LOGGED_SPACES.indexOf('limits'));
    this.notes = new Space(noteTables, this);
    this.spaces = [this.counters, this.cache, this.limits, this.idempotency, this.notes];
    const accounts = this.spaces.flatMap(({ map }) => [map.account, map.trie.account]);
    const uncollectedBytes = this.counters.statistics.transientBytes;
    const hasEntries = (): boolean => this.cache.size() > 0;
    this.budget = new Budget(
      this.heap,
      accounts,
      maxEntries,
      reservations,
      uncollectedBytes,
      hasEntries,
    );
    this.entries = new EntryRecords(arena);
    this.leasedBytes = this.cache.statistics.transientBytes;
  }
}
