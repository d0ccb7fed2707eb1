/**
 * What the threads that write share with the one that logs, in a buffer of its own. A *cut* is a
 * snapshot whose changed keys go to the disk as one frame. Cuts are numbered here in 32 bits, which wrap.
 */
import { type Address, Arena, WORD_BYTES } from '../../../../memory/arena.js';
import type { Clock } from '../../../../trie/clock.js';
import type { DurabilityMode, LogOptions } from '../../../durability.js';
import { KeyRing, RING_WORDS } from './key-ring.js';
import { UnloggedEvictions } from './unlogged-evictions.js';

export interface LogHandle extends LogOptions {
  buffer: SharedArrayBuffer;
}

export const LogStatus = { ok: 0, diskFull: 1, failed: 2 } as const;

const PENDING_BUCKETS = 2 ** 14;
/** A number further ahead than this is an old one, from before the count wrapped. */
const MAX_CUTS_AHEAD = 2 ** 24;
const WORDS_PER_THREAD = RING_WORDS + 256;
const OTHER_WORDS = PENDING_BUCKETS + 1024;

export function isLaterCut(cut: number, than: number): boolean {
  return (cut - than - 1) >>> 0 < MAX_CUTS_AHEAD;
}

export function createLogHandle(options: LogOptions, threads: number): LogHandle {
  const wordCount = OTHER_WORDS + threads * WORDS_PER_THREAD;
  return { ...options, buffer: new SharedArrayBuffer(wordCount * WORD_BYTES) };
}

/** One word on a cache line of its own. */
export class Cell {
  readonly words: Int32Array;
  readonly at: Address;

  constructor(arena: Arena) {
    this.words = arena.words;
    this.at = arena.carve(1);
  }

  get(): number {
    return Atomics.load(this.words, this.at);
  }

  set(value: number): void {
    Atomics.store(this.words, this.at, value);
  }

  /** Returns the value after. */
  add(amount: number): number {
    return (Atomics.add(this.words, this.at, amount) + amount) | 0;
  }

  exchange(value: number): number {
    return Atomics.exchange(this.words, this.at, value);
  }

  notify(): void {
    Atomics.notify(this.words, this.at);
  }

  waitWhile(value: number, timeoutMs = Infinity): void {
    Atomics.wait(this.words, this.at, value, timeoutMs);
  }
}

export class LogControl {
  readonly mode: DurabilityMode;
  /** False in `periodic`, where cuts are taken only for a save. */
  readonly keepsLog: boolean;
  /** Counters are logged with the increments that no sink has been handed yet. */
  readonly logsUnpublished: boolean;
  readonly rings: readonly KeyRing[];
  /** Each thread's part of `roomWords`, taken ahead. Its replacement inherits it. */
  readonly credits: readonly Cell[];
  /** Set before the cut's snapshot is taken, so the cut after it covers all that is decided by now. */
  readonly begunCut: Cell;
  readonly durableCut: Cell;
  readonly status: Cell;
  /** Disk space that is written ahead, and promised to no write yet. */
  readonly roomWords: Cell;
  /** What a waiting writer needs, and how often the disk did not have that much. */
  readonly wantedWords: Cell;
  readonly refusals: Cell;
  /** No more room is handed out until a checkpoint has shortened the log. */
  readonly isThrottled: Cell;
  readonly unloggedEvictions: UnloggedEvictions;
  /** Something waits to be logged; and somebody waits for that. */
  readonly isDirty: Cell;
  readonly isCutWanted: Cell;
  /** Nothing has been logged since the last save. */
  readonly isSaveCurrent: Cell;
  /** The service is stopping, and will not wait for a full disk to get room. */
  readonly isStopping: Cell;
  readonly wakeUps: Cell;
  private readonly isCutting: Cell;
  private readonly isBetweenCuts: Cell;
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly now: Clock;
  /** Floats: since when the next cut has had something to log, and since when the one under way had. */
  private readonly dirtySince: number;
  private readonly cutDirtySince: number;
  private readonly pendingCuts: Address;

  constructor({ buffer, mode, hasSinks }: LogHandle, threads: number, now: Clock) {
    const arena = new Arena(buffer, threads, 0);
    this.mode = mode;
    this.keepsLog = mode !== 'periodic';
    this.logsUnpublished = this.keepsLog && hasSinks;
    this.words = arena.words;
    this.floats = arena.floats;
    this.rings = Array.from({ length: threads }, () => new KeyRing(arena));
    this.credits = Array.from({ length: threads }, () => new Cell(arena));
    this.begunCut = new Cell(arena);
    this.durableCut = new Cell(arena);
    this.status = new Cell(arena);
    this.roomWords = new Cell(arena);
    this.wantedWords = new Cell(arena);
    this.refusals = new Cell(arena);
    this.isThrottled = new Cell(arena);
    this.unloggedEvictions = new UnloggedEvictions(arena);
    this.isDirty = new Cell(arena);
    this.isCutWanted = new Cell(arena);
    this.isSaveCurrent = new Cell(arena);
    this.isStopping = new Cell(arena);
    this.wakeUps = new Cell(arena);
    this.isCutting = new Cell(arena);
    this.isBetweenCuts = new Cell(arena);
    this.dirtySince = arena.carve(2) >> 1;
    this.cutDirtySince = arena.carve(2) >> 1;
    this.now = now;
    this.pendingCuts = arena.carve(PENDING_BUCKETS);
  }

  /** The first cut that is sure to cover all that this thread has written or read so far. */
  nextCut(): number {
    return (this.begunCut.get() + 1) | 0;
  }

  isDurable(cut: number): boolean {
    return ((cut - this.durableCut.get()) | 0) <= 0;
  }

  markDirty(): void {
    if (this.isDirty.get() === 1) return;
    this.floats[this.dirtySince] = this.now();
    this.raise(this.isDirty);
  }

  requestCut(): void {
    this.raise(this.isCutWanted);
  }

  /** False, with nothing taken, if there is not that much. */
  takeRoom(wordCount: number): boolean {
    if (this.roomWords.add(-wordCount) >= 0) return true;
    this.roomWords.add(wordCount);
    return false;
  }

  /** How long the oldest write that is not durable has waited. 0 if there is none. */
  pendingMs(): number {
    const dirtySinceMs = this.isDirty.get() === 1 ? this.floats[this.dirtySince] : 0;
    const sinceMs = this.floats[this.cutDirtySince] || dirtySinceMs;
    return sinceMs === 0 ? 0 : Math.max(0, this.now() - sinceMs);
  }

  /** For the log's thread, just before the snapshot. Gives the cut's number. */
  beginCut(): number {
    this.floats[this.cutDirtySince] = this.now() - this.pendingMs();
    this.isCutWanted.set(0);
    this.isDirty.set(0);
    return this.begunCut.add(1);
  }

  endCut(cut: number): void {
    this.floats[this.cutDirtySince] = 0;
    this.durableCut.set(cut);
    this.durableCut.notify();
  }

  hasKeys(): boolean {
    return this.rings.some((ring) => ring.usedWords() > 0);
  }

  /** Asks the log's thread for at least this much room. */
  askForRoom(wordCount: number): void {
    this.wantedWords.set(Math.max(this.wantedWords.get(), Math.ceil(wordCount)));
    if (this.isThrottled.get() === 0) this.requestCut();
  }

  /** Keys with this hash are not durable before `cut` is. It only ever moves forward. */
  notePending(hash: number, cut: number): void {
    const at = this.pendingCuts + (hash & (PENDING_BUCKETS - 1));
    for (let seen = Atomics.load(this.words, at); seen !== cut && !isLaterCut(seen, cut);) {
      const before = seen;
      seen = Atomics.compareExchange(this.words, at, before, cut);
      if (seen === before) return;
    }
  }

  /** Ask after reading the key. */
  isPending(hash: number): boolean {
    // In this order: before a cut becomes durable, its unfinished writes are noted for the next.
    const durable = this.durableCut.get();
    const at = this.pendingCuts + (hash & (PENDING_BUCKETS - 1));
    return isLaterCut(Atomics.load(this.words, at), durable);
  }

  // These two exclude each other, and a cut goes first. Both run on threads that are never killed.

  /** For the supervisor: all that `work` writes and journals goes into one frame. */
  betweenCuts<T>(work: () => T): T {
    const { isCutting, isBetweenCuts } = this;
    for (isBetweenCuts.set(1); isCutting.get() === 1; isBetweenCuts.set(1)) {
      lower(isBetweenCuts);
      isCutting.waitWhile(1);
    }
    try {
      return work();
    } finally {
      lower(isBetweenCuts);
    }
  }

  /** For the log's thread, around the instant of a cut. */
  whileCutting<T>(work: () => T): T {
    const { isCutting, isBetweenCuts } = this;
    isCutting.set(1);
    while (isBetweenCuts.get() === 1) isBetweenCuts.waitWhile(1);
    try {
      return work();
    } finally {
      lower(isCutting);
    }
  }

  /** For a worker that stalls between raising a flag and waking the log's thread: no other would. */
  wakeIfFlagged(): void {
    if (this.isDirty.get() === 1 || this.isCutWanted.get() === 1) this.wake();
  }

  private raise(flag: Cell): void {
    if (flag.get() === 1) return;
    flag.set(1);
    this.wake();
  }

  /** Also after a worker's death: it may have raised a flag and not got this far. */
  wake(): void {
    this.wakeUps.add(1);
    this.wakeUps.notify();
  }
}

function lower(flag: Cell): void {
  flag.set(0);
  flag.notify();
}
