import type { Account } from '../memory/account.js';
import { type Address, type Arena, NONE } from '../memory/arena.js';
import { Block, setTag, tagOf } from '../memory/block.js';
import type { Key } from './key.js';

const DIGIT_BITS = 3;
export const FANOUT = 1 << DIGIT_BITS;

/**
 * Most nodes hold two or three keys, so a node has slots for only some digits, in their order. Its
 * tag has a bit for each of those, and never changes: a key with another digit needs a larger copy.
 */
export const Node = { slots: Block.body } as const;

const BIT_COUNTS = Uint8Array.from({ length: 1 << FANOUT }, (_, bits) => {
  return bits.toString(2).replaceAll('0', '').length;
});

// A slot holds NONE, a leaf's address, or a node's address with this tag.
export const IS_NODE = 1;
/** The slot's node is being taken out of the trie, and the slot will never change again. */
export const FROZEN = 1 << 31;

export function addressIn(slotValue: number): Address {
  return slotValue & ~(IS_NODE | FROZEN);
}

export function slotCount(words: Int32Array, node: Address): number {
  return BIT_COUNTS[tagOf(words, node)];
}

/** NONE if the node has no slot for that digit. */
export function slotFor(words: Int32Array, node: Address, digit: number): Address {
  const digits = tagOf(words, node);
  const bit = 1 << digit;
  return digits & bit ? node + Node.slots + BIT_COUNTS[digits & (bit - 1)] : NONE;
}

/** With an empty slot for each bit of `digits`. */
export function createNode(account: Account, digits: number): Address {
  const { words } = account;
  // A block's length is even, so a word that would be padding serves the lowest other digit.
  if (BIT_COUNTS[digits] & 1) digits |= digits + 1;
  const end = Node.slots + BIT_COUNTS[digits];
  const node = account.allocate(end, end, 'rigid');
  setTag(words, node, digits);
  for (let slot = node + Node.slots; slot < node + end; slot++) words[slot] = NONE;
  return node;
}

export function freeze(words: Int32Array, node: Address): void {
  const end = node + Node.slots + slotCount(words, node);
  for (let slot = node + Node.slots; slot < end; slot++) Atomics.or(words, slot, FROZEN);
}

/** A bit for each digit whose slot is not empty. */
function usedDigits(words: Int32Array, node: Address): number {
  let used = 0;
  for (let rest = tagOf(words, node), at = node + Node.slots; rest !== 0; rest &= rest - 1, at++) {
    if (addressIn(Atomics.load(words, at)) !== NONE) used |= rest & -rest;
  }
  return used;
}

/** Whether a copy without its empty slots would be smaller. One of them may be padding. */
export function isOversized(words: Int32Array, node: Address): boolean {
  return slotCount(words, node) - BIT_COUNTS[usedDigits(words, node)] > 1;
}

/** An unfrozen copy of a frozen node, with `child` at `digit`. For NONE it has no slots to spare. */
export function copyNode(account: Account, node: Address, digit: number, child: number): Address {
  const { words } = account;
  const bit = 1 << digit;
  const others = (child === NONE ? usedDigits(words, node) : tagOf(words, node)) & ~bit;
  const copy = createNode(account, child === NONE ? others : others | bit);
  for (let rest = others; rest !== 0; rest &= rest - 1) {
    const other = 31 - Math.clz32(rest & -rest);
    words[slotFor(words, copy, other)] = words[slotFor(words, node, other)] & ~FROZEN;
  }
  if (child !== NONE) words[slotFor(words, copy, digit)] = child;
  return copy;
}

/** What `soleLeaf` says of a node that has to stay. It is no leaf's address. */
export const MANY = IS_NODE;

/** The one leaf of a node, NONE if it has none, or MANY; as if `slot` held `child`. */
export function soleLeaf(words: Int32Array, node: Address, slot = NONE, child = NONE): number {
  if (child & IS_NODE) return MANY;
  const end = node + Node.slots + slotCount(words, node);
  let sole = child;
  for (let at = node + Node.slots; at < end; at++) {
    const other = at === slot ? NONE : Atomics.load(words, at) & ~FROZEN;
    if (other === NONE) continue;
    if (sole !== NONE || other & IS_NODE) return MANY;
    sole = other;
  }
  return sole;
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
