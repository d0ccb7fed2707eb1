import type { Address, Arena } from '../../../../memory/arena.js';

const Slot = { tag: 0, usage: 1, size: 2 } as const;

// A tag is the top of the hash, whose low bits chose the slot, over a mark that is never 0.
const MARK_MASK = 0xfff;
const FROM_PROBATION = MARK_MASK;
const MAIN_MARKS = MARK_MASK - 1;
const MARKS_PER_TURNOVER = 256;

export interface Ghost {
  usage: number;
  /** How much of the cache has been evicted from the main part since; Infinity from probation. */
  turnoversAgo: number;
}

/**
 * What is remembered of evicted keys. Newer ghosts overwrite older ones, and a torn or mistaken
 * one only makes for a worse guess, so nothing here is atomic.
 */
export class GhostEntries {
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly mainTurnovers: number;
  private readonly slots: Address;
  private readonly capacity: number;

  /** `capacity` is a power of two. */
  constructor(arena: Arena, capacity: number) {
    this.words = arena.words;
    this.floats = arena.floats;
    this.mainTurnovers = arena.carve(2) >> 1;
    this.slots = arena.carve(capacity * Slot.size);
    this.capacity = capacity;
  }

  addFromProbation(hash: number, usage: number): void {
    this.add(hash, usage, FROM_PROBATION);
  }

  addFromMain(hash: number, usage: number, shareOfCache: number): void {
    this.floats[this.mainTurnovers] += shareOfCache;
    this.add(hash, usage, this.mainMark());
  }

  take(hash: number): Ghost | undefined {
    const slot = this.slotOf(hash);
    const tag = this.words[slot + Slot.tag];
    const mark = tag & MARK_MASK;
    if (mark === 0 || (tag ^ hash) & ~MARK_MASK) return undefined;
    this.words[slot + Slot.tag] = 0;
    const marksAgo = (this.mainMark() - mark + MAIN_MARKS) % MAIN_MARKS;
    const turnoversAgo = mark === FROM_PROBATION ? Infinity : marksAgo / MARKS_PER_TURNOVER;
    return { usage: this.words[slot + Slot.usage], turnoversAgo };
  }

  private add(hash: number, usage: number, mark: number): void {
    const slot = this.slotOf(hash);
    this.words[slot + Slot.tag] = (hash & ~MARK_MASK) | mark;
    this.words[slot + Slot.usage] = usage;
  }

  private mainMark(): number {
    return 1 + (Math.floor(this.floats[this.mainTurnovers] * MARKS_PER_TURNOVER) % MAIN_MARKS);
  }

  private slotOf(hash: number): Address {
    return this.slots + (hash & (this.capacity - 1)) * Slot.size;
  }
}
