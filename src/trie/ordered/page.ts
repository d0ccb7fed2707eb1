/**
 * A page is a heap block of keys in ascending order. It never changes once it is written. Each key
 * is stored as its difference from the key before:
 *
 *     start | count and flag | `count` bytes that replace those from `start` on
 *
 * With the flag, the key is as long as the one before and keeps its remaining bytes. Without it, the
 * key ends after the new bytes. The two numbers take one byte each below 128, and otherwise two.
 */
import type { Account } from '../../memory/account.js';
import type { Address } from '../../memory/arena.js';
import { Block } from '../../memory/block.js';
import { readBytes, wordsFor, writeBytes } from '../../memory/bytes.js';
import { MAX_TRIE_KEY_BYTES } from '../key.js';

const Page = { keyCount: Block.body, byteCount: Block.body + 1, keys: Block.body + 2 } as const;
const KEEPS_REST = 1;
const MAX_HEAD_BYTES = 4;
const MAX_ONE_BYTE = 0x7f;

/** A key as UTF-8, in the first `byteLength` of `bytes`. */
export interface KeyBytes {
  readonly bytes: Uint8Array;
  readonly byteLength: number;
}

export function keyBytesOf(bytes: Uint8Array): KeyBytes {
  return { bytes, byteLength: bytes.length };
}

export function compareKeys(a: KeyBytes, b: KeyBytes): number {
  const left = a.bytes;
  const right = b.bytes;
  const length = Math.min(a.byteLength, b.byteLength);
  for (let i = 0; i < length; i++) if (left[i] !== right[i]) return left[i] - right[i];
  return a.byteLength - b.byteLength;
}

export function keyCountOf(words: Int32Array, page: Address): number {
  return words[page + Page.keyCount];
}

/** The page's keys as `PageReader` takes them. With `keyBytes`, only so much of the first key. */
export function readPage(words: Int32Array, page: Address, keyBytes = Infinity): Uint8Array {
  const byteCount = Math.min(words[page + Page.byteCount], MAX_HEAD_BYTES + keyBytes);
  return readBytes(words, page, Page.keys, byteCount);
}

export class PageWriter {
  keyCount = 0;
  byteCount = 0;
  private readonly out: Uint8Array;
  private readonly last = new Uint8Array(MAX_TRIE_KEY_BYTES);
  private lastLength = 0;

  /** A key may be added while `byteCount` is below `maxBytes`. */
  constructor(maxBytes: number) {
    this.out = new Uint8Array(maxBytes + MAX_HEAD_BYTES + MAX_TRIE_KEY_BYTES);
  }

  /** The key lies at `offset`, and is not less than the one before. A repeat is left out. */
  add(bytes: Uint8Array, offset: number, length: number): void {
    const { last, lastLength, out } = this;
    const shorter = Math.min(length, lastLength);
    let start = 0;
    while (start < shorter && last[start] === bytes[offset + start]) start++;
    const keepsRest = length === lastLength;
    if (keepsRest && start === length && this.keyCount > 0) return;
    let end = length;
    while (keepsRest && end > start && last[end - 1] === bytes[offset + end - 1]) end--;

    this.writeNumber(start);
    this.writeNumber(((end - start) << 1) | (keepsRest ? KEEPS_REST : 0));
    let at = this.byteCount;
    for (let i = start; i < end; i++) out[at++] = last[i] = bytes[offset + i];
    this.byteCount = at;
    this.lastLength = length;
    this.keyCount++;
  }

  /** Good until the next `add`. */
  written(): Uint8Array {
    return this.out.subarray(0, this.byteCount);
  }

  store(account: Account): Address {
    const page = account.allocate(Page.keys + wordsFor(this.byteCount), Page.keys);
    account.words[page + Page.keyCount] = this.keyCount;
    account.words[page + Page.byteCount] = this.byteCount;
    writeBytes(account.words, page, Page.keys, this.written());
    return page;
  }

  clear(): this {
    this.keyCount = this.byteCount = this.lastLength = 0;
    return this;
  }

  private writeNumber(value: number): void {
    if (value > MAX_ONE_BYTE) this.out[this.byteCount++] = (value >> 8) | (MAX_ONE_BYTE + 1);
    this.out[this.byteCount++] = value;
  }
}

/** Goes through a copy of a page. It is itself the key that it stands at. */
export class PageReader implements KeyBytes {
  bytes = new Uint8Array(64);
  byteLength = 0;
  /** Exactly so many of its first bytes are those of the key before, which may be of another page. */
  sharedBytes = 0;
  private page: Uint8Array = this.bytes.subarray(0, 0);
  private at = 0;

  open(page: Uint8Array): void {
    this.page = page;
    this.at = 0;
  }

  /** Returns false at the end of the page. */
  readKey(): boolean {
    const { page } = this;
    if (this.at >= page.length) return false;
    const isFirst = this.at === 0;
    const start = this.readNumber();
    const head = this.readNumber();
    const end = start + Math.min(head >> 1, page.length - this.at);
    if (end > this.bytes.length) this.grow();
    const { bytes } = this;
    let { at } = this;
    let shared = start;
    const most = isFirst ? Math.min(end, this.byteLength) : 0;
    while (shared < most && bytes[shared] === page[at + shared]) shared++;
    this.sharedBytes = shared;
    for (let i = start; i < end; i++) bytes[i] = page[at++];
    this.at = at;
    if ((head & KEEPS_REST) === 0) this.byteLength = end;
    return true;
  }

  private readNumber(): number {
    const first = this.page[this.at++];
    return first > MAX_ONE_BYTE ? ((first & MAX_ONE_BYTE) << 8) | this.page[this.at++] : first;
  }

  private grow(): void {
    const bytes = new Uint8Array(MAX_TRIE_KEY_BYTES);
    bytes.set(this.bytes);
    this.bytes = bytes;
  }
}
