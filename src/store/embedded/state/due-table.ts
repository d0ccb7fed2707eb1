import type { Address, Arena } from '../../../memory/arena.js';
import type { Root } from '../../../trie/node.js';

/** A region is this many root slots: a few hundred keys in a full heap. */
const REGION_SLOT_BITS = 6;
const NEVER = 0;
const FIRST_TICK = 1;
const LAST_TICK = 2 ** 31 - 1;
export const TICK_MS = 50;

/**
 * For each region of a trie, the earliest time at which something in it needs clearing away. The
 * sweeper visits only regions that are due, so a store where nothing expires costs nothing.
 */
export class DueTable {
  readonly regions: number;
  readonly slotsPerRegion: number;
  private readonly words: Int32Array;
  private readonly ticks: Address;
  private readonly hashShift: number;
  private readonly startMs: number;

  constructor(arena: Arena, root: Root, startMs: number) {
    const regionBits = Math.max(1, root.bits - REGION_SLOT_BITS);
    this.regions = 2 ** regionBits;
    this.slotsPerRegion = 2 ** (root.bits - regionBits);
    this.words = arena.words;
    this.ticks = arena.carve(this.regions);
    this.hashShift = 32 - regionBits;
    this.startMs = startMs;
  }

  /** Call after the write, so that a sweep either sees the write or leaves this note standing. */
  note(hash: number, dueMs: number): void {
    this.lower(hash >>> this.hashShift, Math.ceil((dueMs - this.startMs) / TICK_MS));
  }

  makeAllDue(): void {
    for (let region = 0; region < this.regions; region++) this.lower(region, 0);
  }

  /** The first region from `from` up to `end` that is due, or `end`. Mostly none is. */
  nextDue(from: number, end: number, nowMs: number): number {
    const { words, ticks } = this;
    const nowTick = FIRST_TICK + Math.floor((nowMs - this.startMs) / TICK_MS);
    for (let region = from; region < end; region++) {
      const tick = words[ticks + region];
      if (tick !== NEVER && tick <= nowTick) return region;
    }
    return end;
  }

  /** Call before sweeping the region, which notes again whatever it leaves. */
  clear(region: number): void {
    Atomics.store(this.words, this.ticks + region, NEVER);
  }

  private lower(region: number, ticksFromStart: number): void {
    const tick = Math.min(FIRST_TICK + Math.max(0, ticksFromStart), LAST_TICK);
    const at = this.ticks + region;
    for (let seen = Atomics.load(this.words, at); seen === NEVER || tick < seen;) {
      const before = seen;
      seen = Atomics.compareExchange(this.words, at, before, tick);
      if (seen === before) return;
    }
  }
}
