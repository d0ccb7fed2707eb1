import type { Address, Arena } from '../../../../memory/arena.js';
import { wordsFor } from '../../../../memory/bytes.js';
import type { Key } from '../../../../trie/key.js';

/** A mebibyte. Half of it holds the keys of the largest transaction three times over. */
export const RING_WORDS = 2 ** 18;
const MASK = RING_WORDS - 1;

const Entry = { header: 0, hash: 1, charge: 2, key: 3 } as const;
const SPACE_BITS = 4;

/**
 * The keys that one thread has written, or is about to, and that the log has yet to take. Positions
 * count words, and wrap. `tail <= finished <= head`: the writes before `finished` are decided.
 */
export class KeyRing {
  private readonly words: Int32Array;
  private readonly headAt: Address;
  private readonly finishedAt: Address;
  private readonly tailAt: Address;
  private readonly entries: Address;

  constructor(arena: Arena) {
    this.words = arena.words;
    this.headAt = arena.carve(2);
    this.finishedAt = this.headAt + 1;
    this.tailAt = arena.carve(1);
    this.entries = arena.carve(RING_WORDS);
  }

  static entryWords(key: Key): number {
    return Entry.key + key.wordCount;
  }

  head(): number {
    return Atomics.load(this.words, this.headAt);
  }

  finished(): number {
    return Atomics.load(this.words, this.finishedAt);
  }

  tail(): number {
    return Atomics.load(this.words, this.tailAt);
  }

  usedWords(): number {
    const tail = this.tail();
    return (this.head() - tail) | 0;
  }

  /** For the ring's own thread, which has made sure of the room. */
  push(space: number, key: Key, chargeWords: number): void {
    const { words, entries } = this;
    const head = words[this.headAt];
    words[entries + (head & MASK)] = (key.byteLength << SPACE_BITS) | space;
    words[entries + ((head + Entry.hash) & MASK)] = key.hash;
    words[entries + ((head + Entry.charge) & MASK)] = chargeWords;
    for (let i = 0; i < key.wordCount; i++) {
      words[entries + ((head + Entry.key + i) & MASK)] = key.words[i];
    }
    Atomics.store(words, this.headAt, head + KeyRing.entryWords(key));
  }

  finish(): void {
    Atomics.store(this.words, this.finishedAt, this.words[this.headAt]);
  }

  releaseUpTo(position: number): void {
    Atomics.store(this.words, this.tailAt, position);
  }

  next(position: number): number {
    return (position + Entry.key + wordsFor(this.byteLengthAt(position))) | 0;
  }

  spaceAt(position: number): number {
    return this.wordAt(position + Entry.header) & (2 ** SPACE_BITS - 1);
  }

  hashAt(position: number): number {
    return this.wordAt(position + Entry.hash);
  }

  chargeAt(position: number): number {
    return this.wordAt(position + Entry.charge);
  }

  loadKey(position: number, into: Key): Key {
    const byteLength = this.byteLengthAt(position);
    const wordCount = wordsFor(byteLength);
    for (let i = 0; i < wordCount; i++) into.words[i] = this.wordAt(position + Entry.key + i);
    return into.adopt(byteLength, this.hashAt(position));
  }

  hasSameKey(position: number, other: KeyRing, otherPosition: number): boolean {
    const end = (this.next(position) - position) | 0;
    for (let i = 0; i < end; i++) {
      if (i === Entry.charge) continue;
      if (this.wordAt(position + i) !== other.wordAt(otherPosition + i)) return false;
    }
    return true;
  }

  private byteLengthAt(position: number): number {
    return this.wordAt(position + Entry.header) >>> SPACE_BITS;
  }

  private wordAt(position: number): number {
    return this.words[this.entries + (position & MASK)];
  }
}
