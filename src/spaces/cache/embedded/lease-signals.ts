import type { Address, Arena } from '../../../memory/arena.js';

const GROUPS = 1024;

/**
 * Wakes other threads when a lease changes. All wait on one word, since such a wait cannot be
 * called off, and a count for each group of keys that tells a woken thread which ones to look at.
 */
export class LeaseSignals {
  private readonly words: Int32Array;
  private readonly wakeUp: Address;
  private readonly groups: Address;

  constructor(arena: Arena) {
    this.words = arena.words;
    this.wakeUp = arena.carve(1);
    this.groups = arena.carve(GROUPS);
  }

  signal(hash: number): void {
    Atomics.add(this.words, this.groupOf(hash), 1);
    Atomics.add(this.words, this.wakeUp, 1);
    Atomics.notify(this.words, this.wakeUp);
  }

  signalAll(): void {
    for (let group = 0; group < GROUPS; group++) this.signal(group);
  }

  signalCount(hash: number): number {
    return Atomics.load(this.words, this.groupOf(hash));
  }

  /** Call before looking at the leases, so that a change during the look is not missed. */
  async nextSignal(): Promise<void> {
    await Atomics.waitAsync(this.words, this.wakeUp, Atomics.load(this.words, this.wakeUp)).value;
  }

  private groupOf(hash: number): Address {
    return this.groups + (hash & (GROUPS - 1));
  }
}
