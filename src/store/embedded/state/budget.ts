import type { Account } from '../../../memory/account.js';
import { WORD_BYTES } from '../../../memory/arena.js';
import { type Heap, HeapFull } from '../../../memory/heap.js';
import { Tally } from '../../../memory/tally.js';
import type { SpaceReservations } from './space-reservations.js';

/**
 * Kept clear of new keys and values. It holds retired blocks until they can be freed, and the
 * replacements that deletes and increments need, and it keeps holes easy to find.
 */
const RESERVE_SHARE = 1 / 16;
/** A load may use this much of it: writes used some, and another hash seed gives a trie of another size. */
const LENT_SHARE = RESERVE_SHARE / 2;
/** Text records may use this much, so that a keyed write works wherever a plain one does. */
const TEXT_SHARE = RESERVE_SHARE / 8;

/** There may be holes enough, but they are the reserve. */
export class OverBudget extends HeapFull {}

/** The cache has as many entries as it may, and the operation would add one. */
export class TooManyEntries extends Error {}

/** A full cache meets this on every insert, too often to pay for a new stack trace. */
const ONE_ENTRY_TOO_MANY = new TooManyEntries('The cache is at its limit of entries');

/** How much of the heap the store may fill. */
export class Budget {
  readonly limitBytes: number;
  readonly maxEntries: number;
  readonly reservations: SpaceReservations;
  /** In tombstones and wide sums, which the collector takes out within a moment. */
  readonly uncollectedBytes: () => number;
  /**
   * The operation has evicted an entry to take its place. It goes ahead even if another thread took
   * that place, or it could lose every time; the count is put right after the write.
   */
  hasEvictedForEntry = false;
  /** Set while this thread loads a save. */
  mayBorrow = false;
  private readonly lentBytes: number;
  private readonly textBytes: number;
  private readonly maxExemptBytes: number;
  private readonly usedWords: () => number;

  constructor(
    heap: Heap,
    accounts: readonly Account[],
    maxEntries: number,
    reservations: SpaceReservations,
    uncollectedBytes: () => number,
    hasEntries: () => boolean,
  ) {
    this.reservations = reservations;
    this.maxEntries = maxEntries;
    this.limitBytes = Math.floor(heap.capacityBytes * (1 - RESERVE_SHARE));
    this.textBytes = Math.floor(heap.capacityBytes * TEXT_SHARE);
    this.lentBytes = Math.floor(heap.capacityBytes * LENT_SHARE);
    this.usedWords = Tally.combine(accounts.map((account) => account.liveWords));
    this.uncollectedBytes = uncollectedBytes;
    // Well short of what text records and growth may use, which padding would otherwise take.
    // A load that evicts as it goes is past that all along, and has no need of the slow search.
    heap.isTight = () =>
      this.usedBytes() > this.limitBytes + this.textBytes / 4 && !(this.mayBorrow && hasEntries());
    this.maxExemptBytes = (heap.capacityBytes * RESERVE_SHARE) / 4;
  }

  usedBytes(): number {
    return this.usedWords() * WORD_BYTES;
  }

  /** How much has to go before `wantedBytes` fit. Zero or less if they do. */
  shortfallBytes(wantedBytes: number): number {
    // These live in the reserve, so that a delete makes room at once.
    const exemptBytes = Math.min(this.uncollectedBytes(), this.maxExemptBytes);
    const borrowedBytes = this.mayBorrow ? this.lentBytes : 0;
    return this.usedBytes() - exemptBytes - borrowedBytes + wantedBytes - this.limitBytes;
  }

  admitEntry(entries: number): void {
    if (entries >= this.maxEntries && !this.hasEvictedForEntry) throw ONE_ENTRY_TOO_MANY;
  }

  admitText(wordCount: number): void {
    this.admit(wordCount, this.mayBorrow ? 0 : this.textBytes);
  }

  /** For a counter that is there already, and whose record gets larger. */
  admitGrowth(wordCount: number): void {
    this.admit(wordCount, this.textBytes / 2);
  }

  /** To be called before any allocation that makes the store grow. */
  admit(wordCount: number, allowanceBytes = 0): void {
    const wantedBytes = wordCount * WORD_BYTES;
    const reservedBytes = this.reservations.bytesAhead();
    if (this.shortfallBytes(wantedBytes + reservedBytes) > allowanceBytes)
      throw new OverBudget(wantedBytes);
    this.reservations.consume();
  }
}
