import { WORD_BYTES } from '../../../../memory/arena.js';
import { HeapFull } from '../../../../memory/heap.js';
import type { Key } from '../../../../trie/key.js';
import type { Failure } from '../../../results.js';
import { KeyRing, RING_WORDS } from './key-ring.js';
import { type Cell, type LogControl, LogStatus } from './log-control.js';

/** A record on the disk is at most this much larger than in the heap, its key apart. */
const EXTRA_WORDS = 18;
/** Disk space is taken this much at a time, so that few writes touch the shared count. */
const CREDIT_WORDS = 1024;
/** With less than this left, a cut is due: it gives back what rewrites of one key were charged. */
const LOW_ROOM_WORDS = 2 ** 16;

const DISK_FULL: Failure = { outcome: 'disk_full' };
const DISK_BEHIND: Failure = { outcome: 'disk_behind' };

/** The log has no room for a write, which has changed nothing. */
export class LogFull extends HeapFull {}

/** A removal would miss entries that only the disk has, until a save has replaced them. */
export class SaveNeeded extends LogFull {
  constructor() {
    super(0);
  }
}

/**
 * One thread's side of the write log. Before a write can take effect, its key is in the thread's
 * ring and its space on the disk is set aside. So a write that happens can always be logged.
 */
export class LogClient {
  readonly control: LogControl;
  /** Goes up whenever this thread writes, or reads what may not be durable. */
  exposures = 0;
  /** Set while this thread loads what is on the disk already. */
  isLoading = false;
  /** Set while this thread holds cuts off, and so must not wait for one. */
  isBetweenCuts = false;
  /** Set while this thread makes room for a lease, which must work on a full disk. */
  isEvictingForLease = false;
  /** Set while a write is run again that the disk has turned out to have no room for. */
  isOutOfRoom = false;
  /** What stood in the way of the write that this thread refused last. */
  obstacle = new LogFull(0);
  private readonly thread: number;
  private readonly ring: KeyRing;
  private readonly credit: Cell;
  private readonly tracksReads: boolean;
  private isUnfinished = false;
  private isEvictingUnlogged = false;

  constructor(control: LogControl, thread: number) {
    this.control = control;
    this.thread = thread;
    this.ring = control.rings[thread];
    this.credit = control.credits[thread];
    this.tracksReads = control.mode === 'sync';
    // The thread that this one replaces may have died in the middle of one.
    control.unloggedEvictions.end(thread);
  }

  /** `recordWords` is 0 for a removal. */
  append(space: number, key: Key, recordWords: number): void {
    if (this.isLoading) return;
    const { control, ring } = this;
    if (this.isEvictingForLease && control.status.get() === LogStatus.diskFull) {
      this.isEvictingUnlogged = true;
      return control.unloggedEvictions.begin(this.thread);
    }
    const chargeWords = EXTRA_WORDS + Math.max(recordWords, key.wordCount);
    const usedWords = ring.usedWords() + KeyRing.entryWords(key);
    if (usedWords > RING_WORDS / 2) control.requestCut();
    if (usedWords > RING_WORDS || control.status.get() !== LogStatus.ok || !this.pay(chargeWords)) {
      throw new LogFull(chargeWords * WORD_BYTES);
    }
    ring.push(space, key, chargeWords);
    this.isUnfinished = true;
    this.exposures++;
    // After the push: a cut that began before this read and missed the entry is an earlier one.
    if (this.tracksReads) control.notePending(key.hash, control.nextCut());
  }

  /** The writes appended so far are decided. Until then, every cut logs their keys again. */
  finish(): void {
    if (this.isEvictingUnlogged) {
      this.isEvictingUnlogged = false;
      this.control.unloggedEvictions.end(this.thread);
    }
    if (!this.isUnfinished) return;
    this.isUnfinished = false;
    this.ring.finish();
    this.control.markDirty();
  }

  /** For a delete that has found no entry, and so logs nothing. */
  checkAbsenceIsLogged(): void {
    if (this.control.unloggedEvictions.exist()) throw new SaveNeeded();
  }

  /** Loading has left out entries that the disk has. */
  noteEvictedByLoad(): void {
    this.control.unloggedEvictions.begin(this.thread);
    this.control.unloggedEvictions.end(this.thread);
  }

  /** Gives the answer to a write that met `obstacle`, and has the log's thread see to it. */
  refuse(obstacle: LogFull): Failure {
    if (this.isOutOfRoom || this.control.status.get() !== LogStatus.ok) return DISK_FULL;
    this.obstacle = obstacle;
    this.control.askForRoom(obstacle.wantedBytes / WORD_BYTES);
    return DISK_BEHIND;
  }

  isPast(obstacle: LogFull): boolean {
    if (obstacle instanceof SaveNeeded) return !this.control.unloggedEvictions.exist();
    return this.hasRoom(obstacle.wantedBytes);
  }

  saw(hash: number): void {
    if (this.tracksReads && this.control.isPending(hash)) this.exposures++;
  }

  /** For a read of many keys, or of the absence of any. */
  sawAll(): void {
    if (this.tracksReads && this.control.hasKeys()) this.exposures++;
  }

  hasRoom(wantedBytes: number): boolean {
    const roomWords = this.control.roomWords.get() + this.credit.get();
    return this.ring.usedWords() <= RING_WORDS / 2 && roomWords * WORD_BYTES >= wantedBytes;
  }

  betweenCuts<T>(work: () => T): T {
    this.isBetweenCuts = true;
    try {
      return this.control.betweenCuts(work);
    } finally {
      this.isBetweenCuts = false;
    }
  }

  private pay(wordCount: number): boolean {
    const { control } = this;
    const { words, at } = this.credit;
    if (words[at] < wordCount) {
      const missing = wordCount - words[at];
      if (control.takeRoom(missing + CREDIT_WORDS)) words[at] += missing + CREDIT_WORDS;
      else if (control.takeRoom(missing)) words[at] += missing;
      else return false;
      if (control.roomWords.get() < LOW_ROOM_WORDS) control.requestCut();
    }
    words[at] -= wordCount;
    return true;
  }
}
