import { type Address, NONE } from '../memory/arena.js';
import type { Key } from './key.js';
import { loadKey } from './leaf.js';
import { addressIn, digitOf, FANOUT, IS_NODE, Node, slotCount, slotFor } from './node.js';
import type { Trie } from './trie.js';

/**
 * The digits of the last slot visited. It names a place in the order of keys rather than a node, so
 * it stays good while the trie changes and the thread is unpinned.
 */
export type Position = number[];

export function positionBefore(rootSlot: number): Position {
  return [rootSlot - 1];
}

/**
 * Visits the leaves after `position` and before root slot `end`, until `visit` returns false, and
 * moves `position` along. Returns whether it got to the end. Over any number of calls, a key that
 * is present throughout is visited exactly once. `scratch` is overwritten. The caller is pinned.
 */
export function walk(
  trie: Trie,
  position: Position,
  end: number,
  scratch: Key,
  visit: (leaf: Address) => boolean,
): boolean {
  const { words } = trie.account;
  const from = [...position];

  // A leaf can have moved up since the last call, so that only its key says which side it is on.
  const comesLater = (leaf: Address, depth: number): boolean => {
    loadKey(words, leaf, scratch);
    for (let below = depth + 1; below < from.length; below++) {
      const digit = digitOf(scratch, trie.root.bits, below);
      if (digit !== from[below]) return digit > from[below];
    }
    return false;
  };

  const visitSlots = (node: Address, count: number, depth: number, resumes: boolean): boolean => {
    const first = resumes ? from[depth] + (depth === from.length - 1 ? 1 : 0) : 0;
    for (let digit = first; digit < count; digit++) {
      const slot = depth === 0 ? trie.root.slots + digit : slotFor(words, node, digit);
      // A plain read may skip a slot: one with a key that is present throughout is never empty.
      if (slot === NONE || words[slot] === NONE) continue;
      const seen = Atomics.load(words, slot);
      const child = addressIn(seen);
      const resumesHere = resumes && digit === from[depth];
      position[depth] = digit;
      if (seen & IS_NODE) {
        if (!visitSlots(child, FANOUT, depth + 1, resumesHere)) return false;
      } else if (child !== NONE && (!resumesHere || comesLater(child, depth)) && !visit(child)) {
        position.length = depth + 1;
        return false;
      }
    }
    return true;
  };

  if (!visitSlots(NONE, end, 0, true)) return false;
  position.length = 1;
  position[0] = end - 1;
  return true;
}

/** Every node and leaf of a trie at rest, for the audit. */
export function blocksOf(trie: Trie): { nodes: Address[]; leaves: Address[] } {
  const { words } = trie.account;
  const nodes: Address[] = [];
  const leaves: Address[] = [];
  const collect = (slots: Address, count: number): void => {
    for (const seen of words.subarray(slots, slots + count)) {
      if (addressIn(seen) !== NONE) (seen & IS_NODE ? nodes : leaves).push(addressIn(seen));
    }
  };
  collect(trie.root.slots, 2 ** trie.root.bits);
  for (const node of nodes) collect(node + Node.slots, slotCount(words, node));
  return { nodes, leaves };
}
