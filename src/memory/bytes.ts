import { Buffer } from 'node:buffer';
import { type Address, WORD_BYTES } from './arena.js';
import { readWords, writeWords } from './block.js';

// Bytes are copied as words, because on Node 20 a byte view cannot span a large heap.

const STAGE_BYTES = 4096;
const stageBytes = new Uint8Array(STAGE_BYTES);
const stageWords = new Int32Array(stageBytes.buffer);

// Small copies are cut from a slab, as Node's own are, and no part of one is ever used twice.
const SLAB_BYTES = 16_384;
let slab = new ArrayBuffer(SLAB_BYTES);
let slabWords = new Int32Array(slab);
let slabUsed = 0;

export function wordsFor(byteCount: number): number {
  return (byteCount + WORD_BYTES - 1) >>> 2;
}

export function writeBytes(
  words: Int32Array,
  block: Address,
  offset: number,
  bytes: Uint8Array,
): void {
  const count = wordsFor(bytes.length);
  if (bytes.length <= STAGE_BYTES) {
    stageBytes.set(bytes);
    writeWords(words, block, offset, stageWords, count);
    return;
  }
  // An Int32Array needs whole, aligned words. So the last few bytes are copied through the stage.
  const aligned = bytes.byteOffset % WORD_BYTES === 0 ? bytes : new Uint8Array(bytes);
  const whole = bytes.length >>> 2;
  const view = new Int32Array(aligned.buffer, aligned.byteOffset, whole);
  writeWords(words, block, offset, view, whole);
  if (whole < count) writeBytes(words, block, offset + whole, bytes.subarray(whole * WORD_BYTES));
}

/** Always a copy: a socket may still be writing it long after the block is freed. */
export function readBytes(
  words: Int32Array,
  block: Address,
  offset: number,
  byteCount: number,
): Buffer {
  const count = wordsFor(byteCount);
  if (byteCount > STAGE_BYTES) {
    const own = Buffer.allocUnsafeSlow(count * WORD_BYTES);
    readWords(words, block, offset, new Int32Array(own.buffer), count);
    return own.subarray(0, byteCount);
  }
  if (slabUsed + count > slabWords.length) {
    slab = new ArrayBuffer(SLAB_BYTES);
    slabWords = new Int32Array(slab);
    slabUsed = 0;
  }
  readWords(words, block, offset, slabWords, count, slabUsed);
  const bytes = Buffer.from(slab, slabUsed * WORD_BYTES, byteCount);
  slabUsed += count;
  return bytes;
}
