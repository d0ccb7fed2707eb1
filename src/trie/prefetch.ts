import { NONE } from '../memory/arena.js';
import type { Key } from './key.js';
import { addressIn, digitOf, IS_NODE, Node, slotCount, slotFor } from './node.js';
import type { Trie } from './trie.js';

/** About as many cache misses as a core can have under way at once. */
export const PREFETCH_GROUP = 16;
/** The root and three nodes hold nearly every key of a full heap. */
const LEVELS = 4;
/** A counter with a short key, which often straddles two cache lines. */
const SMALL_LEAF_WORDS = 10;

/** More than a group of root slots holds in a full heap. */
const MAX_BLOCKS_BELOW = 1024;

const seen = new Int32Array(PREFETCH_GROUP);
const below = new Int32Array(MAX_BLOCKS_BELOW);

/**
 * Reads the paths of several keys level by level, so that their cache misses overlap instead of
 * following one another. Nothing that it reads is used. The caller is pinned.
 */
export function prefetch({ account, root }: Trie, keys: readonly Key[], count: number): void {
  const { words } = account;
  for (let i = 0; i < count; i++) seen[i] = words[root.slots + digitOf(keys[i], root.bits, 0)];
  for (let depth = 1; depth < LEVELS; depth++) {
    for (let i = 0; i < count; i++) {
      if ((seen[i] & IS_NODE) === 0) continue;
      // For a missing slot this reads the arena's first word, which is always 0.
      seen[i] = words[slotFor(words, addressIn(seen[i]), digitOf(keys[i], root.bits, depth))];
    }
  }
  for (let i = 0; i < count; i++) {
    const leaf = addressIn(seen[i]);
    if (leaf !== NONE) seen[i] = words[leaf] ^ words[leaf + SMALL_LEAF_WORDS - 1];
  }
}

/** The same for everything under some slots of the root, ahead of a walk. */
export function prefetchBelow({ account, root }: Trie, rootSlots: readonly number[]): void {
  const { words } = account;
  let end = 0;
  for (const slot of rootSlots) below[end++] = words[root.slots + slot];
  for (let start = 0; start < end;) {
    const levelEnd = end;
    // In a loop of its own, where no branch waits for a read. The store only keeps the reads alive.
    for (let i = start; i < levelEnd; i++) {
      const block = addressIn(below[i]);
      seen[0] = words[block] ^ words[block + SMALL_LEAF_WORDS - 1];
    }
    for (; start < levelEnd; start++) {
      if ((below[start] & IS_NODE) === 0) continue;
      const node = addressIn(below[start]);
      for (let i = 0, count = slotCount(words, node); i < count && end < below.length; i++) {
        const child = words[node + Node.slots + i];
        if (addressIn(child) !== NONE) below[end++] = child;
      }
    }
  }
}
