/**
 * The tables in shared memory besides the heap, and the order in which they are laid out. Every
 * thread builds its own `SharedState` over the same buffer.
 */
import { randomInt } from 'node:crypto';
import { Account } from '../../../memory/account.js';
import { Arena } from '../../../memory/arena.js';
import { Heap } from '../../../memory/heap.js';
import { Tally } from '../../../memory/tally.js';
import type { Clock } from '../../../trie/clock.js';
import { CommitResolver } from '../../../trie/commit-resolver.js';
import { type Hasher, type HashSeed, seededHasher } from '../../../trie/hash.js';
import type { Root } from '../../../trie/node.js';
import { createIndexHandle, type IndexHandle, KeyIndex } from '../../../trie/ordered/key-index.js';
import { Snapshots } from '../../../trie/snapshots.js';
import type { MapContext } from '../../../trie/versioned-map.js';
import { DEFAULT_IDEMPOTENCY_TTL_MS } from '../../bounds.js';
import type { KeySpaces, Operation, SavedSpace } from '../../key-spaces.js';
import type { StoreOptions, StoreTotals } from '../../store.js';
import { TestClock } from '../../test-clock.js';
import type { Records } from '../records/records.js';
import { formatSerial, randomSerialStart, Serials } from '../records/serials.js';
import { Budget } from './budget.js';
import { SteadyClock, wallClockOffsetMs } from './clock.js';
import { LogClient } from './log/log-client.js';
import { createLogHandle, LogControl, type LogHandle } from './log/log-control.js';
import { SpaceReservations } from './space-reservations.js';
import { carveSpace, type NamedSpace, Space, type SpaceTraits } from './space.js';
import { ThreadGenerations } from './thread-generations.js';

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
  testClock?: SharedArrayBuffer;
  index: IndexHandle;
  /** Only with a data folder. */
  log?: LogHandle;
}

/** For tests. Every thread of a store must be given the same. */
export interface Overrides {
  now?: Clock;
  hasher?: Hasher;
  /** How many words of new keys a thread notes before it makes a page of them. */
  noteWords?: number;
}

/** What a key space tells the embedded engine. */
export interface EmbeddedSpace<S extends SavedSpace> extends SpaceTraits {
  /** How many slots the root of its trie gets, of the `most` that suit the heap. */
  rootSlots(most: number, handle: EmbeddedHandle): number;
  /** Carves any tables of its own, which must come before the heap. The rest of `state` is not there yet. */
  carve(
    arena: Arena,
    root: Root,
    handle: EmbeddedHandle,
  ): (state: SharedState, space: Space) => Records<S>;
}

declare module '../../key-spaces.js' {
  interface SpaceModule<S extends SavedSpace> {
    embedded: EmbeddedSpace<S>;
  }
}

/** One root slot for each kibibyte costs 0.4% of the heap, and keeps a full trie 3 or 4 deep. */
const BYTES_PER_ROOT_SLOT = 1024;
const MIN_ROOT_BITS = 4;
const MAX_ROOT_BITS = 22;
/** As many as a save has tags for. */
const MAX_SPACES = 12;
const NOTES_ROOT_SLOTS = 256;
const NOTES_TRAITS: SpaceTraits = { isEvictable: false, countsExpiries: false };

function rootBitsFor(slots: number): number {
  return Math.max(MIN_ROOT_BITS, Math.min(MAX_ROOT_BITS, Math.floor(Math.log2(slots))));
}

/** A new, empty store. The handle is the supervisor's. Threads go: workers, supervisor, log. */
export function createHandle(options: StoreOptions & Overrides): EmbeddedHandle {
  const threads = options.workers + (options.log ? 2 : 1);
  const { testClockMs } = options;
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
    startMs: testClockMs ?? (options.now ?? Date.now)(),
    testClock: testClockMs === undefined ? undefined : TestClock.allocate(testClockMs),
    index: createIndexHandle(MAX_SPACES, threads, options.noteWords),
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
  readonly testClock: TestClock | undefined;
  /** What keys, limits, holds, leases and snapshots go by. */
  readonly now: Clock;
  /** For the store's own rests, deadlines and order of arrival, which go on under a `testClock`. */
  readonly realNow: Clock;
  /** What to add to `now` to get the time of day. */
  readonly skewMs: () => number;
  readonly log: LogClient | undefined;
  readonly hashSeed: HashSeed;
  readonly hasher: Hasher;
  readonly serials: Serials;
  readonly snapshots: Snapshots;
  readonly resolver: CommitResolver;
  readonly generations: ThreadGenerations;
  readonly heap: Heap;
  readonly account: Account;
  readonly retries: Tally;
  readonly totals: Record<keyof StoreTotals, Tally>;
  readonly keySpaces: KeySpaces;
  readonly byName: Readonly<Record<SavedSpace, NamedSpace>>;
  /** They are saved and loaded in this order. The evictable one is last, so a smaller heap costs only its keys. */
  readonly logged: readonly NamedSpace[];
  readonly evictable: NamedSpace;
  /** Short texts that one thread leaves for others. They never reach the disk. */
  readonly notes: Space;
  readonly spaces: readonly Space[];
  /** Of the indexes of all spaces. */
  readonly indexAccount: Account;
  readonly budget: Budget;
  private readonly byOperation = new Map<string, NamedSpace>();

  constructor(handle: EmbeddedHandle, keySpaces: KeySpaces, overrides: Overrides = {}) {
    const { maxEntries, startMs } = handle;
    const rootSlots = handle.buffer.byteLength / BYTES_PER_ROOT_SLOT;
    const arena = (this.arena = new Arena(handle.buffer, handle.threads, handle.thread));
    this.runId = formatSerial(handle.serialStart).slice(0, 8);
    this.idempotencyTtlMs = handle.idempotencyTtlMs;
    this.feedsChanges = handle.feedsChanges;
    this.clock = new SteadyClock(arena, handle.clockOffsetMs);
    this.testClock = handle.testClock && new TestClock(handle.testClock);
    this.realNow = overrides.now ?? this.clock.now;
    this.now = this.testClock?.now ?? this.realNow;
    this.skewMs = this.now === this.clock.now ? this.clock.skewMs : () => 0;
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
    const reservations = new SpaceReservations(arena);
    const carved = keySpaces.names
      .map((name) => ({ name, embedded: keySpaces.modules[name].embedded }))
      .sort((a, b) => Number(a.embedded.isEvictable) - Number(b.embedded.isEvictable))
      .map(({ name, embedded }) => {
        const tables = carveSpace(
          arena,
          rootBitsFor(embedded.rootSlots(rootSlots, handle)),
          startMs,
        );
        return { name, embedded, tables, open: embedded.carve(arena, tables.root, handle) };
      });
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
    this.keySpaces = keySpaces;
    this.indexAccount = new Account(this.heap);
    const indexArena = new Arena(handle.index.buffer, handle.threads, handle.thread);
    this.logged = carved.map(({ name, embedded, tables, open }, logIndex) => {
      const index = new KeyIndex(indexArena, handle.index, this.indexAccount);
      const space = new Space(tables, embedded, this, { index, log, logIndex });
      return Object.assign(space, { name, index, records: open(this, space) });
    });
    this.byName = Object.fromEntries(
      this.logged.map((space) => [space.name, space]),
    ) as this['byName'];
    this.evictable = this.logged[this.logged.length - 1];
    this.notes = new Space(noteTables, NOTES_TRAITS, this);
    this.spaces = [...this.logged, this.notes];
    for (const space of this.logged) {
      const { operations } = keySpaces.modules[space.name].declaration;
      for (const op of Object.keys(operations)) this.byOperation.set(op, space);
    }
    const accounts = this.spaces.flatMap(({ map }) => [map.account, map.trie.account]);
    accounts.push(this.indexAccount);
    const transient = this.logged.slice(0, -1).map(({ statistics }) => statistics.transientBytes);
    const hasEntries = (): boolean => this.evictable.size() > 0;
    this.budget = new Budget(
      this.heap,
      accounts,
      maxEntries,
      reservations,
      Tally.combine(transient),
      hasEntries,
    );
  }

  spaceOf({ op }: Operation): NamedSpace {
    return this.byOperation.get(op) as NamedSpace;
  }
}
