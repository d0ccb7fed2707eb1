/**
 * The allocator for shared memory. Any thread can allocate and free blocks without a lock, and a
 * block is reused only once no thread can still be reading it.
 */
import { type Address, type Arena, NONE, WORD_BYTES } from './arena.js';
import {
  appendExtent,
  createExtent,
  extentWords,
  LATER_HEADER_WORDS,
  NEXT_WORDS,
  nextExtent,
  prefixWords,
  withPrefix,
} from './block.js';
import { ADVANCES_TO_FREE_ALL, Epochs } from './epochs.js';
import { FreeMap, MIN_EXTENT_WORDS, type Search } from './free-map.js';
import { ThreadCache } from './thread-cache.js';

/** An allocation skips at most this many holes to find one that holds all or much of it. */
const MAX_SKIPS = 8;
const GOOD_EXTENT_WORDS = 256;

/** A thread tries to move the epoch on whenever it has retired this much. */
const RETIRED_WORDS_PER_ADVANCE = 1024;

/**
 * Each kind of block has its own search. `lasting` is the usual kind. `brief` blocks are soon
 * freed, and gather at the top of the heap so that they leave no hole beside every record. `rigid`
 * blocks cannot be split, and would make a shared search skip holes that `lasting` ones can use.
 */
export type BlockKind = 'lasting' | 'rigid' | 'brief';
const BRIEF_HOME_SHARE = 31 / 32;
/**
 * The top of the heap is kept for `brief` blocks. Every write needs one, and it may be larger than
 * any other hole.
 */
const BRIEF_ONLY = { share: 1 / 128, maxWords: 2 ** 16 } as const;

/** Only blocks up to this size get the best fit. That covers any counter. */
const MAX_BEST_FIT_WORDS = 320;
const MAX_BEST_FIT_HOLES = 2048;

/** Thrown with nothing allocated. The caller unpins, makes room and starts again. */
export class HeapFull extends Error {
  readonly wantedBytes: number;

  constructor(wantedBytes: number) {
    super(`The heap has no room for ${wantedBytes} bytes`);
    this.wantedBytes = wantedBytes;
  }
}

/** Blocks in shared memory: allocation, and freeing once no thread can still be reading. */
export class Heap {
  readonly arena: Arena;
  readonly words: Int32Array;
  readonly epochs: Epochs;
  readonly threadCache: ThreadCache;
  readonly freeMap: FreeMap;
  /**
   * Set by the heap's owner. While it answers true, blocks take the hole that fits best. First fit
   * pads and splits blocks, so rewriting records would slowly fill a heap that has nothing to
   * evict.
   */
  isTight = (): boolean => false;
  private readonly bestFitSearch: Search;
  private readonly exactSearch: Search;
  private readonly searches: Record<BlockKind, Search>;
  private retiredWords = 0;

  /** Takes all that is left of the arena, so fixed tables are carved first. */
  constructor(arena: Arena) {
    this.arena = arena;
    this.words = arena.words;
    this.epochs = new Epochs(arena, (block) => this.free(block));
    this.threadCache = new ThreadCache(arena);
    this.freeMap = new FreeMap(arena);
    const { share, maxWords } = BRIEF_ONLY;
    const briefOnlyWords = Math.min(this.freeMap.capacityWords * share, maxWords);
    this.bestFitSearch = this.freeMap.newSearch(0, briefOnlyWords);
    this.exactSearch = this.freeMap.newSearch(0, briefOnlyWords);
    this.searches = {
      lasting: this.freeMap.newSearch(0, briefOnlyWords),
      rigid: this.freeMap.newSearch(0, briefOnlyWords),
      brief: this.freeMap.newSearch(BRIEF_HOME_SHARE),
    };
  }

  get capacityBytes(): number {
    return this.freeMap.capacityWords * WORD_BYTES;
  }

  /** Shared blocks are read only between `pin` and `unpin`, and never across an `await`. */
  pin(): void {
    this.epochs.pin();
  }

  unpin(): void {
    this.epochs.unpin();
    if (this.retiredWords < RETIRED_WORDS_PER_ADVANCE) return;
    this.retiredWords = 0;
    this.epochs.advance();
  }

  pinned<T>(work: () => T): T {
    this.pin();
    try {
      return work();
    } finally {
      this.unpin();
    }
  }

  /**
   * A block of `wordCount` words, header included, with whatever they held before. The first
   * `fixedWords` lie side by side; the rest are reached through the functions of `block.ts`.
   */
  allocate(wordCount: number, fixedWords: number, kind: BlockKind = 'lasting'): Address {
    const size = (wordCount + 1) & ~1;
    const cached = this.threadCache.take(size);
    if (cached !== NONE) return cached;
    if (size < MIN_EXTENT_WORDS) {
      // Only such blocks can fill the holes that they leave, which would else use up the reserve.
      const start = this.freeMap.claimExact(this.exactSearch, size, this.searches[kind]);
      if (start !== NONE) return createExtent(this.words, start, size);
    }
    if (kind !== 'brief' && size <= MAX_BEST_FIT_WORDS && this.isTight()) {
      const wanted = withPrefix(size);
      const start = this.freeMap.claimBestFit(this.bestFitSearch, wanted, MAX_BEST_FIT_HOLES);
      if (start !== NONE) return createExtent(this.words, start, wanted);
    }
    return this.gather(size, fixedWords, this.searches[kind]);
  }

  /** Frees a block that no other thread can be reading. */
  free(block: Address): void {
    const { words } = this;
    const isWhole = nextExtent(words, block) === NONE;
    if (isWhole && this.threadCache.keep(block, extentWords(words, block))) return;
    this.releaseExtents(block);
  }

  /** Frees, later, a block that this thread has just made unreachable. */
  retire(block: Address, footprint: number): void {
    this.epochs.retire(block);
    this.retiredWords += footprint;
  }

  /**
   * Frees all that any thread had retired, or returns false if a pinned thread stands in the way.
   * The caller is not pinned.
   */
  reclaim(): boolean {
    this.epochs.collect();
    for (let round = 0; round < ADVANCES_TO_FREE_ALL; round++) {
      if (!this.epochs.advance()) return false;
      this.epochs.collect();
    }
    return true;
  }

  private gather(size: number, fixedWords: number, search: Search): Address {
    const { words, freeMap } = this;
    let block = NONE;
    let last = NONE;
    for (let missing = size, isSelective = true; missing > 0;) {
      const fixed = block === NONE ? fixedWords + NEXT_WORDS : 0;
      const least = Math.min(missing, Math.max(fixed, MIN_EXTENT_WORDS));
      const wanted = withPrefix(missing);
      const start = isSelective
        ? freeMap.claim(search, Math.min(wanted, GOOD_EXTENT_WORDS), wanted, MAX_SKIPS)
        : freeMap.claim(search, withPrefix(least), wanted, Infinity);
      if (start === NONE) {
        if (!isSelective && !this.flushThreadCache()) {
          this.releaseExtents(block);
          throw new HeapFull(size * WORD_BYTES);
        }
        isSelective = false;
        continue;
      }
      const extent = createExtent(words, start, freeMap.claimedWords);
      if (block === NONE) block = extent;
      else appendExtent(words, last, extent);
      last = extent;
      missing -= extentWords(words, extent);
      if (missing > 0) missing += NEXT_WORDS + LATER_HEADER_WORDS;
    }
    return block;
  }

  private releaseExtents(block: Address): void {
    for (let extent = block; extent !== NONE;) {
      // Read first: once released, the extent is another thread's to overwrite.
      const next = nextExtent(this.words, extent);
      const prefix = prefixWords(this.words, extent);
      this.freeMap.release(extent - prefix, prefix + extentWords(this.words, extent));
      extent = next;
    }
  }

  private flushThreadCache(): boolean {
    let released = false;
    for (
      let block = this.threadCache.takeAny();
      block !== NONE;
      block = this.threadCache.takeAny()
    ) {
      this.releaseExtents(block);
      released = true;
    }
    return released;
  }
}
