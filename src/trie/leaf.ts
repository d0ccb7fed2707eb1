import type { Account } from '../memory/account.js';
import type { Address } from '../memory/arena.js';
import { Block, equalsWords, readWords, writeWords } from '../memory/block.js';
import { wordsFor } from '../memory/bytes.js';
import type { Key } from './key.js';

/**
 * What the trie holds. The fields and the tail belong to whoever made the leaf.
 *
 *     block header | shape | hash | fields ... | key ... | tail ...
 */
export const Leaf = {
  shape: Block.body,
  hash: Block.body + 1,
  /** Even, so a 64-bit field can come first. */
  fields: Block.body + 2,
} as const;

// The shape, from its low bit: key length in bytes, offset of the key in words, and flags.
const KEY_BYTES_MASK = 0x7ff;
const KEY_OFFSET_SHIFT = 11;
const KEY_OFFSET_MASK = 0x1f;
const FLAGS_SHIFT = 16;

/** The flag that marks a `Change`. Records have the 15 flags below it to themselves. */
export const IS_CHANGE = 1 << 15;

/** `fixedWords` is where the fields end. They and the tail are left for the caller to fill. */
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
  words[leaf + Leaf.shape] =
    key.byteLength | (fixedWords << KEY_OFFSET_SHIFT) | (flags << FLAGS_SHIFT);
  words[leaf + Leaf.hash] = key.hash;
  writeWords(words, leaf, fixedWords, key.words, key.wordCount);
  return leaf;
}

export function flagsOf(words: Int32Array, leaf: Address): number {
  return words[leaf + Leaf.shape] >>> FLAGS_SHIFT;
}

function keyOffset(shape: number): number {
  return (shape >>> KEY_OFFSET_SHIFT) & KEY_OFFSET_MASK;
}

export function fixedWordsOf(words: Int32Array, leaf: Address): number {
  return keyOffset(words[leaf + Leaf.shape]);
}

export function tailOffset(words: Int32Array, leaf: Address): number {
  const shape = words[leaf + Leaf.shape];
  return keyOffset(shape) + wordsFor(shape & KEY_BYTES_MASK);
}

export function hasKey(words: Int32Array, leaf: Address, key: Key): boolean {
  const shape = words[leaf + Leaf.shape];
  return (
    words[leaf + Leaf.hash] === key.hash &&
    (shape & KEY_BYTES_MASK) === key.byteLength &&
    equalsWords(words, leaf, keyOffset(shape), key.words, key.wordCount)
  );
}

export function loadKey(words: Int32Array, leaf: Address, into: Key): Key {
  const shape = words[leaf + Leaf.shape];
  const byteLength = shape & KEY_BYTES_MASK;
  readWords(words, leaf, keyOffset(shape), into.words, wordsFor(byteLength));
  return into.adopt(byteLength, words[leaf + Leaf.hash]);
}
