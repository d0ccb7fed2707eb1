import type { Account } from '../memory/account.js';
import { type Address, type Arena, NONE } from '../memory/arena.js';
import { Block } from '../memory/block.js';
import type { Key } from './key.js';

/** Most nodes hold two or three keys: at a million, 8 slots cost 18 bytes a key, and 16 cost 26. */
const DIGIT_BITS = 3;
export const FANOUT = 1 << DIGIT_BITS;

export const Node = { slots: Block.body, end: Block.body + FANOUT } as const;

// A slot holds NONE, a leaf's address, or a node's address with this tag.
export const IS_NODE = 1;
/** The slot's node is being taken out of the trie, and the slot will never change again. */
export const FROZEN = 1 << 31;

export function addressIn(slotValue: number): Address {
  return slotValue & ~(IS_NODE | FROZEN);
}

export function createNode(account: Account): Address {
  const node = account.allocate(Node.end, Node.end, 'rigid');
  for (let slot = node + Node.slots; slot < node + Node.end; slot++) account.words[slot] = NONE;
  return node;
}

/** The top of a trie: a fixed node with `2 ** bits` slots, which saves the first few levels. */
export interface Root {
  readonly slots: Address;
  readonly bits: number;
}

export function carveRoot(arena: Arena, bits: number): Root {
  return { slots: arena.carve(2 ** bits), bits };
}

const DIGITS_PER_WORD = Math.ceil(32 / DIGIT_BITS);

/**
 * Which slot a key takes at `depth`, the root being 0. The digits spell out the hash, then a second
 * hash, then the key's length and its bytes. Two keys therefore always part somewhere, and a full
 * collision needs no code of its own.
 */
export function digitOf(key: Key, rootBits: number, depth: number): number {
  const shift = 32 - rootBits - depth * DIGIT_BITS;
  if (depth === 0) return key.hash >>> shift;
  if (shift >= 0) return (key.hash >>> shift) & (FANOUT - 1);

  const index = Math.ceil(-shift / DIGIT_BITS) - 1;
  const word = wordAfterHash(key, Math.floor(index / DIGITS_PER_WORD));
  return (word >>> ((index % DIGITS_PER_WORD) * DIGIT_BITS)) & (FANOUT - 1);
}

function wordAfterHash(key: Key, index: number): number {
  if (index === 0) return key.hasher(key.words, key.byteLength, 1);
  if (index === 1) return key.byteLength;
  return index - 2 < key.wordCount ? key.words[index - 2] : 0;
}
