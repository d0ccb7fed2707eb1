import type { Address, Arena } from '../../../memory/arena.js';

const ALL = -1;

/** A root slot with marks, and which of its 32 groups of hashes have one. */
export interface DirtySlot {
  slot: number;
  groups: number;
}

export function isInGroups(hash: number, groups: number): boolean {
  return (groups & (1 << hash)) !== 0;
}

/**
 * Which keys may have been written since the one reader last came by: a word for each root slot of
 * a trie, under a summary with a bit for each word. Writers mark after they commit, and the reader
 * clears before it looks, so a write is either seen or leaves its mark standing.
 */
export class DirtyKeys {
  private readonly words: Int32Array;
  private readonly slots: Address;
  private readonly summary: Address;
  private readonly slotCount: number;
  private readonly hashShift: number;
  private cell = 0;
  private takenBits = 0;

  constructor(arena: Arena, rootBits: number) {
    this.words = arena.words;
    this.slotCount = 2 ** rootBits;
    this.slots = arena.carve(this.slotCount);
    this.summary = arena.carve(Math.ceil(this.slotCount / 32));
    this.hashShift = 32 - rootBits;
  }

  slotOf(hash: number): number {
    return hash >>> this.hashShift;
  }

  mark(hash: number): void {
    const slot = this.slotOf(hash);
    this.setBits(this.slots + slot, 1 << hash);
    this.setBits(this.summary + (slot >> 5), 1 << slot);
  }

  markAll(): void {
    this.words.fill(ALL, this.slots, this.slots + this.slotCount);
    this.words.fill(ALL, this.summary, this.summary + Math.ceil(this.slotCount / 32));
  }

  /** Clears and returns the next `count` marked slots. Fewer end the pass, and it starts over. */
  takeNext(count: number): DirtySlot[] {
    const taken: DirtySlot[] = [];
    while (taken.length < count) {
      const marked = this.takeOne();
      if (marked === undefined) break;
      taken.push(marked);
    }
    return taken;
  }

  private takeOne(): DirtySlot | undefined {
    const { words } = this;
    while (this.takenBits === 0) {
      if (this.cell * 32 >= this.slotCount) {
        this.cell = 0;
        return undefined;
      }
      const at = this.summary + this.cell++;
      if (words[at] !== 0) this.takenBits = Atomics.exchange(words, at, 0);
    }
    const bit = 31 - Math.clz32(this.takenBits);
    this.takenBits ^= 1 << bit;
    const slot = (this.cell - 1) * 32 + bit;
    if (slot >= this.slotCount) return this.takeOne();
    return { slot, groups: Atomics.exchange(words, this.slots + slot, 0) };
  }

  private setBits(at: Address, bits: number): void {
    // Looking first keeps a hot counter's line shared between the cores.
    if ((Atomics.load(this.words, at) & bits) === 0) Atomics.or(this.words, at, bits);
  }
}
