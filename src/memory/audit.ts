import { type Address, NONE, WORD_BYTES } from './arena.js';
import { Block, extentWords, nextExtent, prefixWords } from './block.js';
import type { Heap } from './heap.js';

export interface HeapAudit {
  /** The bytes in the blocks that the caller named as reachable. */
  reachableBytes: number;
  /**
   * The bytes that are taken, but not reachable, retired or in a thread's cache. Only a killed
   * thread leaves any.
   */
  leakedBytes: number;
}

/**
 * Accounts for every taken word, while no thread is using the heap. Throws if two blocks overlap, a
 * block is owned twice, or a block in use is marked free.
 */
export function auditHeap(heap: Heap, reachable: Iterable<Address>): HeapAudit {
  const { words, freeMap } = heap;
  const owned = new Uint8Array(Math.ceil(freeMap.capacityWords / 16));
  let ownedWords = 0;

  const own = (block: Address): void => {
    for (let extent = block; extent !== NONE; extent = nextExtent(words, extent)) {
      const start = extent - prefixWords(words, extent);
      const end = extent + extentWords(words, extent);
      if (start < freeMap.start || end <= extent || end > freeMap.start + freeMap.capacityWords) {
        throw new Error(`Block ${block} lies outside the heap`);
      }
      for (let at = start; at < end; at += 2) {
        const granule = (at - freeMap.start) >> 1;
        const bit = 1 << (granule & 7);
        if (owned[granule >> 3] & bit) throw new Error(`Block ${block} is owned twice`);
        if (!freeMap.isTaken(at)) throw new Error(`Block ${block} is in use but marked free`);
        owned[granule >> 3] |= bit;
      }
      ownedWords += end - start;
    }
  };

  for (const block of reachable) own(block);
  const reachableBytes = ownedWords * WORD_BYTES;
  for (const top of [...heap.epochs.lists(), ...heap.threadCache.lists()]) {
    for (let block = top; block !== NONE; block = words[block + Block.link]) own(block);
  }
  return { reachableBytes, leakedBytes: (freeMap.takenWords() - ownedWords) * WORD_BYTES };
}
