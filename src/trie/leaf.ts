import type { Account } from '../memory/account.js';
import type { Address } from '../memory/arena.js';
import { Block, equalsWords, readWords, setTag, tagOf, writeWords } from '../memory/block.js';
import { wordsFor } from '../memory/bytes.js';
import type { Key } from './key.js';

/**
 * What the trie holds. The fields and the tail belong to whoever made the leaf.
 *
 *     header, with the shape as its tag | hash | fields ... | key ... | tail ...
 */
export const Leaf = {
  /**
   * Retiring the leaf puts a link here, while others may still read it. A link is even, so the hash
   * is stored with its low bit set, and a reader that finds a link hashes the key again.
   */
  hash: Block.link,
  /** Even, so a 64-bit field can come first. */
  fields: Block.body,
} as const;

const IS_HASH = 1;

// The shape, from its low bit: the hash's low bit, the key's offset in words, which is even, the
// key's length in bytes, and flags.
const HASH_BIT = 1;
const KEY_OFFSET_MASK = 0x1e;
const KEY_BYTES_SHIFT = 5;
const KEY_BYTES_MASK = 0x7ff;
const FLAGS_SHIFT = 16;

/** The flag that marks a `Change`. Records have the 8 flags below it to themselves. */
export const IS_CHANGE = 1 << 8;

/**
 * `fixedWords` is where the fields end: even, and at most 30. They and the tail are left for the
 * caller to fill.
 */
export function createLeaf(
  account: Account,
  key: Key,
  flags: number,
  fixedWords: number,
  tailWords: number,
): Address {
  const { words } = account;
  const kind = flags & IS_CHANGE ? 'brief' : 'lasting';
  const leaf = account.allocate(fixedWords + key.wordCount + tailWords, fixedWords, kind);
  const keyShape = (key.hash & HASH_BIT) | fixedWords | (key.byteLength << KEY_BYTES_SHIFT);
  setTag(words, leaf, keyShape | (flags << FLAGS_SHIFT));
  words[leaf + Leaf.hash] = key.hash | IS_HASH;
  writeWords(words, leaf, fixedWords, key.words, key.wordCount);
  return leaf;
}

export function flagsOf(words: Int32Array, leaf: Address): number {
  return tagOf(words, leaf) >>> FLAGS_SHIFT;
}

function keyBytes(shape: number): number {
  return (shape >>> KEY_BYTES_SHIFT) & KEY_BYTES_MASK;
}

export function fixedWordsOf(words: Int32Array, leaf: Address): number {
  return tagOf(words, leaf) & KEY_OFFSET_MASK;
}

export function tailOffset(words: Int32Array, leaf: Address): number {
  const shape = tagOf(words, leaf);
  return (shape & KEY_OFFSET_MASK) + wordsFor(keyBytes(shape));
}

export function hasKey(words: Int32Array, leaf: Address, key: Key): boolean {
  const shape = tagOf(words, leaf);
  const stored = words[leaf + Leaf.hash];
  return (
    (stored === (key.hash | IS_HASH) || (stored & IS_HASH) === 0) &&
    keyBytes(shape) === key.byteLength &&
    equalsWords(words, leaf, shape & KEY_OFFSET_MASK, key.words, key.wordCount)
  );
}

/** `scratch` may be overwritten. */
export function hashOf(words: Int32Array, leaf: Address, scratch: Key): number {
  const stored = words[leaf + Leaf.hash];
  return stored & IS_HASH
    ? hashFrom(stored, tagOf(words, leaf))
    : loadKey(words, leaf, scratch).hash;
}

export function loadKey(words: Int32Array, leaf: Address, into: Key): Key {
  const shape = tagOf(words, leaf);
  const stored = words[leaf + Leaf.hash];
  const byteLength = keyBytes(shape);
  readWords(words, leaf, shape & KEY_OFFSET_MASK, into.words, wordsFor(byteLength));
  into.adopt(byteLength, hashFrom(stored, shape));
  if ((stored & IS_HASH) === 0) into.hash = into.hasher(into.words, byteLength, 0);
  return into;
}

function hashFrom(stored: number, shape: number): number {
  return (stored & ~IS_HASH) | (shape & HASH_BIT);
}
