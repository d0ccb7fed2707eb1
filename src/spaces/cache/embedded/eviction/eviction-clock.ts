import type { Address, Arena } from '../../../../memory/arena.js';

/** A full heap weighs this much, so the 32-bit clock turns once in 64 heaps' worth of new entries. */
const HEAP_WEIGHT = 2 ** 26;

const USES_MASK = 0xf;
export const MAX_USES = USES_MASK;

/** A usage word holds the clock at an entry's last use, with its number of uses in the low bits. */
export function usageOf(time: number, uses: number): number {
  return (time & ~USES_MASK) | Math.min(uses, MAX_USES);
}

export function usesIn(usage: number): number {
  return usage & USES_MASK;
}

/** How far the clock moved from a usage word, or an earlier reading, to `time`. */
export function elapsed(since: number, time: number): number {
  const difference = ((time & ~USES_MASK) - (since & ~USES_MASK)) >>> 0;
  // A reading from another thread can be a little ahead of ours.
  return difference > 2 ** 32 - HEAP_WEIGHT ? 0 : difference;
}

/**
 * The policy measures entries by weight, which covers a bound in bytes and a bound in entries
 * alike, and time by the weight admitted. Ages and sizes are therefore in one unit.
 */
export class EvictionClock {
  private readonly words: Int32Array;
  private readonly clock: Address;
  private readonly weightPerByte: number;
  private readonly leastWeight: number;

  constructor(arena: Arena, maxEntries: number) {
    this.words = arena.words;
    this.clock = arena.carve(1);
    this.weightPerByte = HEAP_WEIGHT / arena.words.byteLength;
    this.leastWeight = HEAP_WEIGHT / maxEntries;
  }

  weigh(entries: number, bytes: number): number {
    return Math.max(entries * this.leastWeight, bytes * this.weightPerByte);
  }

  time(): number {
    return this.words[this.clock];
  }

  /** Returns the time before. */
  advance(weight: number): number {
    return Atomics.add(this.words, this.clock, Math.max(1, Math.round(weight)));
  }
}
