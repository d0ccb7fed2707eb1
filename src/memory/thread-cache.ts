import { type Address, type Arena, NONE } from './arena.js';
import { Block } from './block.js';

const CachedBlock = {
  next: Block.link,
  /** The words in this block and in all below it, so that a stack needs no count of its own. */
  stackWords: Block.body,
} as const;

const MAX_CACHED_WORDS = 64;
const STACKS = MAX_CACHED_WORDS / 2 + 1;
const MAX_STACK_WORDS = 8192;
/** The caches of all threads together stay below this share of the arena. */
const ARENA_SHARE = 1 / 128;

/**
 * Small freed blocks that a thread keeps for its own next writes, one stack per size. An overwrite
 * frees what the next one needs, so a steady load never touches the shared free map. Only the
 * owning thread uses a stack. A single store completes each change, so if the thread dies, its
 * replacement finds the stack intact.
 */
export class ThreadCache {
  private readonly words: Int32Array;
  private readonly rows: readonly Address[];
  private readonly ownRow: Address;
  private readonly maxStackWords: number;

  constructor(arena: Arena) {
    this.words = arena.words;
    this.rows = arena.carvePerThread(STACKS);
    this.ownRow = this.rows[arena.thread];
    const fairShare = (arena.words.length * ARENA_SHARE) / (arena.threads * STACKS);
    this.maxStackWords = Math.min(MAX_STACK_WORDS, Math.floor(fairShare));
  }

  take(wordCount: number): Address {
    if (wordCount > MAX_CACHED_WORDS) return NONE;
    const stack = this.ownRow + (wordCount >> 1);
    const block = this.words[stack];
    if (block !== NONE) this.words[stack] = this.words[block + CachedBlock.next];
    return block;
  }

  takeAny(): Address {
    for (let wordCount = 2; wordCount <= MAX_CACHED_WORDS; wordCount += 2) {
      const block = this.take(wordCount);
      if (block !== NONE) return block;
    }
    return NONE;
  }

  /** Keeps a block of one extent, if there is room. */
  keep(block: Address, wordCount: number): boolean {
    if (wordCount > MAX_CACHED_WORDS) return false;
    const { words } = this;
    const stack = this.ownRow + (wordCount >> 1);
    const top = words[stack];
    const stackWords = wordCount + (top === NONE ? 0 : words[top + CachedBlock.stackWords]);
    if (stackWords > this.maxStackWords) return false;
    words[block + CachedBlock.next] = top;
    words[block + CachedBlock.stackWords] = stackWords;
    words[stack] = block;
    return true;
  }

  /** The top of every thread's stacks, for the audit. */
  lists(): Address[] {
    return this.rows.flatMap((row) => [...this.words.subarray(row, row + STACKS)]);
  }
}
