import { type Address, type Arena, NONE, WORD_BYTES } from '../../../memory/arena.js';
import { Block, extentWords, footprintWords, isWhole } from '../../../memory/block.js';
import type { Tally } from '../../../memory/tally.js';
import type { Witness } from '../../../trie/versioned-map.js';
import { holdsValue } from '../records/record.js';

/** A thread's row: floats with its share of each sum before the write, then the write's witness. */
const Undo = { shares: 0, witness: 6, size: 8 } as const;

export function carveUndoRows(arena: Arena): Address[] {
  return arena.carvePerThread(Undo.size);
}

/**
 * The sums over a key space's records. A write is counted before it can take effect, and taken back
 * if it does not. What it takes to do that is in shared memory, so a dead thread's is taken back too.
 */
export class SpaceStatistics {
  readonly values: Tally;
  readonly recordBytes: Tally;
  /** See `Records.transientBytes`. */
  readonly transientBytes: Tally;
  private readonly arena: Arena;
  private readonly sums: readonly Tally[];
  private readonly undoRows: readonly Address[];
  private isPending = false;

  constructor(arena: Arena, undoRows: readonly Address[]) {
    this.arena = arena;
    this.undoRows = undoRows;
    this.values = arena.tally();
    this.recordBytes = arena.tally();
    this.transientBytes = arena.tally();
    this.sums = [this.values, this.recordBytes, this.transientBytes];
  }

  /** True of nearly every overwrite, which then changes no sum. */
  areAlike(before: Address, after: Address): boolean {
    const { words } = this.arena;
    return (
      before !== NONE &&
      after !== NONE &&
      words[before + Block.header] === words[after + Block.header] &&
      extentWords(words, before) === extentWords(words, after) &&
      isWhole(words, after)
    );
  }

  count(before: Address, after: Address, transientGrowth: number, witness: Witness): void {
    const { words, floats, thread } = this.arena;
    if (!this.isPending) {
      const row = this.undoRows[thread];
      for (let i = 0; i < this.sums.length; i++) {
        floats[((row + Undo.shares) >> 1) + i] = this.sums[i].shareOf(thread);
      }
      words[row + Undo.witness] = witness;
      this.isPending = true;
    }
    this.values.add(Number(holdsValue(words, after)) - Number(holdsValue(words, before)));
    const growthWords = footprintWords(words, after) - footprintWords(words, before);
    this.recordBytes.add(growthWords * WORD_BYTES);
    this.transientBytes.add(transientGrowth);
  }

  decided(tookEffect: boolean): void {
    if (!this.isPending) return;
    this.isPending = false;
    this.settle(this.arena.thread, tookEffect);
  }

  /** Only for a thread whose exit is confirmed. */
  recoverFrom(thread: number, tookEffect: (witness: Witness) => boolean): void {
    const witness = this.arena.words[this.undoRows[thread] + Undo.witness];
    if (witness !== NONE) this.settle(thread, tookEffect(witness));
  }

  private settle(thread: number, tookEffect: boolean): void {
    const { words, floats } = this.arena;
    const row = this.undoRows[thread];
    for (let i = 0; !tookEffect && i < this.sums.length; i++) {
      this.sums[i].setShareOf(thread, floats[((row + Undo.shares) >> 1) + i]);
    }
    words[row + Undo.witness] = NONE;
  }
}
