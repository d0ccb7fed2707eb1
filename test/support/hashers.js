import { seededHasher } from '../../dist/trie/hash.js';

const good = seededHasher([1, 2]);

/** Their seeds are fixed, so that a replay builds the same trie. */
export const HASHERS = {
  good,
  'few-bit': (words, byteLength, round) => good(words, byteLength, round) & 0x80108001,
  constant: () => -1,
};

/** Every hash with a roomy heap, and with one so small that each block is soon used again. */
export const SETTINGS = Object.keys(HASHERS).flatMap((hash) => [
  { hash, heap: 'roomy', memoryBytes: 16 * 2 ** 20 },
  { hash, heap: 'tiny', memoryBytes: 192 * 2 ** 10 },
]);
