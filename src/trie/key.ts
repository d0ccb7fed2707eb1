import { type Address, NONE, WORD_BYTES } from '../memory/arena.js';
import { wordsFor } from '../memory/bytes.js';
import type { Hasher } from './hash.js';

export const MAX_TRIE_KEY_BYTES = 2047;

const MAX_ASCII = 0x7f;
/** Past this length the native encoder beats a loop. */
const MAX_LOOP_CHARS = 48;

function checkedLength(byteLength: number): number {
  if (byteLength > MAX_TRIE_KEY_BYTES) throw new RangeError('The key is too long for the trie');
  return byteLength;
}

/** A key as the trie compares it: UTF-8, zero-padded to words, and hashed. Made once and reused. */
export class Key {
  readonly words = new Int32Array(wordsFor(MAX_TRIE_KEY_BYTES) + 2);
  readonly bytes = Buffer.from(this.words.buffer);
  readonly hasher: Hasher;
  byteLength = 0;
  wordCount = 0;
  hash = 0;
  /** The slot where the trie last found this key. Good only until the thread unpins. */
  slot: Address = NONE;

  constructor(hasher: Hasher) {
    this.hasher = hasher;
  }

  set(text: string): this {
    const byteLength = this.encode(text);
    return this.adopt(byteLength, this.hasher(this.words, byteLength, 0));
  }

  /** The same as `set`, from UTF-8. */
  setBytes(bytes: Uint8Array, start: number, end: number): this {
    const { words } = this;
    const byteLength = checkedLength(end - start);
    let word = 0;
    let at = start;
    for (; at + WORD_BYTES <= end; at += WORD_BYTES) {
      words[word++] =
        bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    }
    let last = 0;
    for (let shift = 0; at < end; at++, shift += 8) last |= bytes[at] << shift;
    words[word] = last;
    return this.adopt(byteLength, this.hasher(words, byteLength, 0));
  }

  /** For a caller that has filled `words` itself. */
  adopt(byteLength: number, hash: number): this {
    this.byteLength = byteLength;
    this.wordCount = wordsFor(byteLength);
    this.words[this.wordCount] = 0;
    this.hash = hash;
    this.slot = NONE;
    return this;
  }

  toString(): string {
    return this.bytes.toString('utf8', 0, this.byteLength);
  }

  /** Fills `words`, up to and including the one that holds the first byte of padding. */
  private encode(text: string): number {
    if (text.length <= MAX_LOOP_CHARS && this.packAscii(text)) return text.length;
    const byteLength = checkedLength(this.bytes.write(text));
    this.words[byteLength >>> 2] &= (1 << ((byteLength % WORD_BYTES) * 8)) - 1;
    return byteLength;
  }

  private packAscii(text: string): boolean {
    const { words } = this;
    const { length } = text;
    let seen = 0;
    let at = 0;
    for (; at + WORD_BYTES <= length; at += WORD_BYTES) {
      const a = text.charCodeAt(at);
      const b = text.charCodeAt(at + 1);
      const c = text.charCodeAt(at + 2);
      const d = text.charCodeAt(at + 3);
      seen |= a | b | c | d;
      words[at >>> 2] = a | (b << 8) | (c << 16) | (d << 24);
    }
    let last = 0;
    for (let shift = 0; at < length; at++, shift += 8) {
      const code = text.charCodeAt(at);
      seen |= code;
      last |= code << shift;
    }
    words[length >>> 2] = last;
    return seen <= MAX_ASCII;
  }
}
