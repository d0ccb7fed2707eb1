import type { Address, Arena } from '../../../../memory/arena.js';

const Slot = { hash: 0, admittedAt: 1, size: 2 } as const;
const CROWDED_SHARE = 3 / 4;

export interface ProbationEntry {
  number: number;
  hash: number;
  admittedAt: number;
}

/**
 * The newest entries, in order of arrival. It holds hashes, not addresses, so none can
 * dangle. One that is lost, to a full ring or a dying thread, only spares its entry the probation.
 */
export class ProbationQueue {
  private readonly words: Int32Array;
  private readonly issued: Address;
  private readonly served: Address;
  private readonly slots: Address;
  private readonly capacity: number;

  /** `capacity` is a power of two. */
  constructor(arena: Arena, capacity: number) {
    this.words = arena.words;
    this.issued = arena.carve(1);
    this.served = arena.carve(1);
    this.slots = arena.carve(capacity * Slot.size);
    this.capacity = capacity;
  }

  add(hash: number, admittedAt: number): void {
    const slot = this.slotOf(Atomics.add(this.words, this.issued, 1));
    this.words[slot + Slot.hash] = hash;
    this.words[slot + Slot.admittedAt] = admittedAt;
  }

  oldest(): ProbationEntry | undefined {
    const { words } = this;
    for (;;) {
      const number = Atomics.load(words, this.served);
      const issued = Atomics.load(words, this.issued);
      if (number === issued) return undefined;
      if ((issued - number) >>> 0 <= this.capacity) {
        const slot = this.slotOf(number);
        return { number, hash: words[slot + Slot.hash], admittedAt: words[slot + Slot.admittedAt] };
      }
      Atomics.compareExchange(words, this.served, number, issued - this.capacity);
    }
  }

  /** Entries are about to be lost unless some are taken. */
  isCrowded(oldest: ProbationEntry): boolean {
    const waiting = (Atomics.load(this.words, this.issued) - oldest.number) >>> 0;
    return waiting > this.capacity * CROWDED_SHARE;
  }

  /** False if another thread took it. */
  take({ number }: ProbationEntry): boolean {
    return Atomics.compareExchange(this.words, this.served, number, number + 1) === number;
  }

  private slotOf(number: number): Address {
    return this.slots + (number & (this.capacity - 1)) * Slot.size;
  }
}
