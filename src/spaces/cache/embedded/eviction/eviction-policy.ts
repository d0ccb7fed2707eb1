import { type Address, type Arena, NONE, WORD_BYTES } from '../../../../memory/arena.js';
import { footprintWords } from '../../../../memory/block.js';
import { Entry } from '../entry-record.js';
import { holdsValue } from '../../../../store/embedded/records/record.js';
import { type Ghost, GhostEntries } from './ghost-entries.js';
import { ProbationQueue } from './probation-queue.js';
import { elapsed, EvictionClock, usageOf, usesIn } from './eviction-clock.js';

const HEAP_BYTES_PER_PROBATION_SLOT = 512;
const HEAP_BYTES_PER_GHOST = 256;
const GHOSTS_PER_ENTRY = 16;

const PROBATION_SHARE = { initial: 0.1, least: 0.02, most: 0.8 } as const;
/** A key that comes back was a near miss if this much more room would have kept it. */
const NEAR_MISS_SHARE = 0.25;

function powerOfTwoWithin(limit: number): number {
  return 2 ** Math.max(1, Math.floor(Math.log2(limit)));
}

/**
 * What the cache knows about the use of its entries. All of it is advice: no race here can do more
 * than evict the wrong entry, which is why a hit costs one plain store and takes no lock.
 */
export class EvictionPolicy {
  readonly clock: EvictionClock;
  readonly probation: ProbationQueue;
  readonly ghosts: GhostEntries;
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly shareAdjustment: number;

  constructor(arena: Arena, maxEntries: number) {
    const heapBytes = arena.words.byteLength;
    const probationSlots = Math.min(heapBytes / HEAP_BYTES_PER_PROBATION_SLOT, maxEntries * 4);
    const ghosts = Math.min(heapBytes / HEAP_BYTES_PER_GHOST, maxEntries * GHOSTS_PER_ENTRY);
    this.words = arena.words;
    this.floats = arena.floats;
    this.clock = new EvictionClock(arena, maxEntries);
    this.probation = new ProbationQueue(arena, powerOfTwoWithin(probationSlots));
    this.ghosts = new GhostEntries(arena, powerOfTwoWithin(ghosts));
    this.shareAdjustment = arena.carve(2) >> 1;
  }

  recordHit(record: Address): void {
    const usage = this.words[record + Entry.usage];
    const next = usageOf(this.clock.time(), usesIn(usage) + 1);
    // Skipping an idle store keeps a hot entry's cache line shared between the cores.
    if (next !== usage) this.words[record + Entry.usage] = next;
  }

  /** For a record about to be published in place of `replaced`, which may be NONE. */
  recordWrite(record: Address, replaced: Address): void {
    const { words } = this;
    const uses = holdsValue(words, replaced) ? usesIn(words[replaced + Entry.usage]) : 0;
    words[record + Entry.usage] = usageOf(this.clock.time(), uses);
  }

  admit(hash: number, record: Address): void {
    this.probation.add(hash, this.clock.advance(this.weightOf(record)));
  }

  weightOf(record: Address): number {
    return record === NONE
      ? 0
      : this.clock.weigh(1, footprintWords(this.words, record) * WORD_BYTES);
  }

  probationShare(): number {
    return PROBATION_SHARE.initial + this.floats[this.shareAdjustment];
  }

  /** Gives more room to whichever part of the cache has just missed a key by a little. */
  learnFrom(ghost: Ghost, returnedAt: number, weight: number, cacheWeight: number): void {
    let share = this.probationShare();
    const absence = elapsed(ghost.usage, returnedAt) / cacheWeight;
    if (ghost.turnoversAgo < NEAR_MISS_SHARE) share -= weight / cacheWeight;
    else if (ghost.turnoversAgo === Infinity && absence < share + NEAR_MISS_SHARE) {
      share += weight / cacheWeight;
    }
    const { initial, least, most } = PROBATION_SHARE;
    this.floats[this.shareAdjustment] = Math.min(most, Math.max(least, share)) - initial;
  }
}
