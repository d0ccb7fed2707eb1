import { randomInt } from 'node:crypto';
import { Account } from '../../memory/account.js';
import { Arena } from '../../memory/arena.js';
import { Heap } from '../../memory/heap.js';
import type { Tally } from '../../memory/tally.js';
import type { Clock } from '../../trie/clock.js';
import { type Hasher, seededHasher } from '../../trie/hash.js';
import { Referee } from '../../trie/referee.js';
import { Snapshots } from '../../trie/snapshots.js';
import type { MapContext } from '../../trie/versioned-map.js';
import type { StoreOptions, StoreTotals } from '../store.js';
import { Budget } from './budget.js';
import { SteadyClock, wallClockOffsetMs } from './clock.js';
import { randomSerialStart, Serials } from './serials.js';
import { carveSpace, Space } from './space.js';

/** All that a thread needs to join the store. */
export interface EmbeddedTicket {
  buffer: SharedArrayBuffer;
  threads: number;
  thread: number;
  rootBits: number;
  hashSeed: [number, number];
  serialStart: bigint;
  clockOffsetMs: number;
  startMs: number;
}

/** For tests. Every thread of a store must be given the same. */
export interface Overrides {
  now?: Clock;
  hasher?: Hasher;
}

/** One root slot for each kibibyte costs 0.4% of the heap, and keeps a full trie 2 or 3 deep. */
const BYTES_PER_ROOT_SLOT = 1024;
const MAX_ROOT_BITS = 22;

/** A new, empty store. The ticket is the supervisor's, whose thread comes after the workers'. */
export function createTicket(options: StoreOptions & Overrides): EmbeddedTicket {
  const rootBits = Math.floor(Math.log2(options.memoryBytes / BYTES_PER_ROOT_SLOT));
  const clockOffsetMs = wallClockOffsetMs();
  return {
    buffer: new SharedArrayBuffer(options.memoryBytes),
    threads: options.workers + 1,
    thread: options.workers,
    rootBits: Math.min(rootBits, MAX_ROOT_BITS),
    hashSeed: [randomInt(2 ** 32), randomInt(2 ** 32)],
    serialStart: randomSerialStart(),
    clockOffsetMs,
    startMs: (options.now ?? Date.now)(),
  };
}

/** One thread's handles on everything in the shared buffer. The order here is its layout. */
export class SharedState implements MapContext {
  readonly arena: Arena;
  readonly clock: SteadyClock;
  readonly now: Clock;
  readonly hasher: Hasher;
  readonly serials: Serials;
  readonly snapshots: Snapshots;
  readonly referee: Referee;
  readonly heap: Heap;
  readonly account: Account;
  readonly retries: Tally;
  readonly totals: Record<keyof StoreTotals, Tally>;
  readonly counters: Space;
  readonly cache: Space;
  readonly spaces: readonly Space[];
  readonly budget: Budget;

  constructor(ticket: EmbeddedTicket, overrides: Overrides = {}) {
    const { rootBits, startMs } = ticket;
    const arena = (this.arena = new Arena(ticket.buffer, ticket.threads, ticket.thread));
    this.clock = new SteadyClock(arena, ticket.clockOffsetMs);
    this.now = overrides.now ?? this.clock.now;
    this.hasher = overrides.hasher ?? seededHasher(ticket.hashSeed);
    this.serials = new Serials(arena, ticket.serialStart);
    this.snapshots = new Snapshots(arena, this.now);
    this.referee = new Referee(arena, this.snapshots, this.now);
    const counterTables = carveSpace(arena, rootBits, startMs);
    const cacheTables = carveSpace(arena, rootBits, startMs);

    this.heap = new Heap(arena);
    this.account = new Account(this.heap);
    this.retries = arena.tally();
    this.totals = {
      hits: arena.tally(),
      misses: arena.tally(),
      expiries: arena.tally(),
      casRetries: this.retries,
    };
    this.counters = new Space(counterTables, this);
    this.cache = new Space(cacheTables, this);
    this.spaces = [this.counters, this.cache];
    const accounts = this.spaces.flatMap(({ map }) => [map.account, map.trie.account]);
    this.budget = new Budget(this.heap, accounts);
  }
}
