import type { Address, Arena } from '../../../../memory/arena.js';

/** What one thread's evictions have come to. */
const Stage = { saved: 0, underWay: 1, done: 2, beingSaved: 3 } as const;

/**
 * Whether the disk has entries that the store has evicted: while it loaded, or for a lease on a full
 * disk. Deleting one would log nothing, and a crash would bring it back. So such deletes wait until
 * a checkpoint that began after the eviction is whole.
 */
export class UnloggedEvictions {
  private readonly words: Int32Array;
  private readonly stages: readonly Address[];

  constructor(arena: Arena) {
    this.words = arena.words;
    this.stages = arena.carvePerThread(1);
  }

  /** Ask after finding a key absent. */
  exist(): boolean {
    return this.stages.some((at) => Atomics.load(this.words, at) !== Stage.saved);
  }

  /** Before the entry goes. */
  begin(thread: number): void {
    Atomics.store(this.words, this.stages[thread], Stage.underWay);
  }

  end(thread: number): void {
    Atomics.compareExchange(this.words, this.stages[thread], Stage.underWay, Stage.done);
  }

  /** Before the scan. It may still find an entry whose eviction is under way. */
  beginSave(): void {
    this.advance(Stage.done, Stage.beingSaved);
  }

  /** Once that save is durable. */
  endSave(): void {
    this.advance(Stage.beingSaved, Stage.saved);
  }

  private advance(from: number, to: number): void {
    for (const at of this.stages) Atomics.compareExchange(this.words, at, from, to);
  }
}
