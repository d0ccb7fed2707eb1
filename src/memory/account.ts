import { type Address, WORD_BYTES } from './arena.js';
import { footprintWords } from './block.js';
import type { BlockKind, Heap } from './heap.js';
import type { Tally } from './tally.js';

/** Allocates from the heap for one owner, and counts how much that owner holds over all threads. */
export class Account {
  readonly heap: Heap;
  readonly words: Int32Array;
  readonly liveWords: Tally;

  constructor(heap: Heap) {
    this.heap = heap;
    this.words = heap.words;
    this.liveWords = heap.arena.tally();
  }

  /** The bytes in this owner's blocks that are allocated and not yet retired. */
  liveBytes(): number {
    return this.liveWords.total() * WORD_BYTES;
  }

  allocate(wordCount: number, fixedWords: number, kind?: BlockKind): Address {
    const block = this.heap.allocate(wordCount, fixedWords, kind);
    this.liveWords.add(footprintWords(this.words, block));
    return block;
  }

  /** Frees a block at once. No other thread may have seen it. */
  discard(block: Address): void {
    this.liveWords.add(-footprintWords(this.words, block));
    this.heap.free(block);
  }

  /** Frees a block once no thread can be reading it. This thread has just made it unreachable. */
  retire(block: Address): void {
    const footprint = footprintWords(this.words, block);
    this.liveWords.add(-footprint);
    this.heap.retire(block, footprint);
  }
}
