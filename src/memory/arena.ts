import { Tally } from './tally.js';

/** The index of a 32-bit word of the arena. A block's address is even and never 0. */
export type Address = number;
export const NONE: Address = 0;

export const WORD_BYTES = 4;

/** Two cache lines, since processors fetch them in pairs. */
const LINE_WORDS = 32;
const TALLIES_PER_THREAD = 48;

/**
 * One thread's view of the shared buffer. Fixed tables are carved from the front and the heap takes
 * the rest. Every thread carves in the same order, so all agree on the addresses without talking.
 * Every table is valid when zeroed, so nobody has to go first.
 */
export class Arena {
  readonly words: Int32Array;
  readonly floats: Float64Array;
  readonly bigints: BigInt64Array;
  readonly threads: number;
  readonly thread: number;
  private carved = LINE_WORDS;
  private readonly tallyRows: readonly Address[];
  private talliesTaken = 0;

  constructor(buffer: SharedArrayBuffer, threads: number, thread: number) {
    const granules = Math.floor(buffer.byteLength / 8);
    this.words = new Int32Array(buffer, 0, granules * 2);
    this.floats = new Float64Array(buffer, 0, granules);
    this.bigints = new BigInt64Array(buffer, 0, granules);
    this.threads = threads;
    this.thread = thread;
    this.tallyRows = this.carvePerThread(TALLIES_PER_THREAD * 2);
  }

  get uncarvedWords(): number {
    return this.words.length - this.carved;
  }

  carve(wordCount: number): Address {
    const address = this.carved;
    if (wordCount > this.uncarvedWords) throw new RangeError('The arena is too small');
    this.carved += Math.ceil(wordCount / LINE_WORDS) * LINE_WORDS;
    return address;
  }

  /** One row for each thread, sharing no cache line. A dead thread's replacement inherits its row. */
  carvePerThread(wordCount: number): Address[] {
    return Array.from({ length: this.threads }, () => this.carve(wordCount));
  }

  tally(): Tally {
    const column = this.talliesTaken++;
    if (column >= TALLIES_PER_THREAD) throw new RangeError('The arena has no tally left');
    const cells = this.tallyRows.map((row) => (row >> 1) + column);
    return new Tally(this.floats, cells, this.thread);
  }
}
