import { type Address, NONE } from './arena.js';

/**
 * A block is a run of words to its user, and one or more extents to the heap. Because a block can
 * be spread over whatever holes there are, freed memory serves any size and nothing is ever moved.
 *
 *     first extent:  header | link | the user's words ...  | next (if it continues)
 *     later extents: header | more of the user's words ... | next (if it continues)
 *
 * An extent's address is that of its header. One whose length does not fit there has it in a prefix
 * of two words, just before the header.
 */
export const Block = {
  /** From its low bit: `CONTINUES`, the extent's length or 0, and a tag that is the user's. */
  header: 0,
  /** Chains the block into a list of retired or cached blocks. Until then it is the user's. */
  link: 1,
  body: 2,
} as const;

const CONTINUES = 1;
/** A length is even, so it needs no shift. */
const LENGTH_MASK = 0x7e;
const TAG_SHIFT = 7;
const PREFIX_WORDS = 2;

/** The words of a later extent that come before its share of the block. */
export const LATER_HEADER_WORDS = 1;
export const NEXT_WORDS = 1;

/** The 25 bits of the header that the block's user has set. */
export function tagOf(words: Int32Array, block: Address): number {
  return words[block + Block.header] >>> TAG_SHIFT;
}

/** Only before another thread can see the block. */
export function setTag(words: Int32Array, block: Address, tag: number): void {
  const at = block + Block.header;
  words[at] = (words[at] & (LENGTH_MASK | CONTINUES)) | (tag << TAG_SHIFT);
}

/** How much to claim for an extent of `wordCount` words. */
export function withPrefix(wordCount: number): number {
  return wordCount > LENGTH_MASK ? wordCount + PREFIX_WORDS : wordCount;
}

/** Makes an extent of the words that were claimed at `start`. */
export function createExtent(words: Int32Array, start: Address, claimedWords: number): Address {
  if (claimedWords <= LENGTH_MASK) {
    words[start + Block.header] = claimedWords;
    return start;
  }
  words[start] = claimedWords - PREFIX_WORDS;
  words[start + PREFIX_WORDS + Block.header] = 0;
  return start + PREFIX_WORDS;
}

/** From the header on. */
export function extentWords(words: Int32Array, extent: Address): number {
  return words[extent + Block.header] & LENGTH_MASK || words[extent - PREFIX_WORDS];
}

export function prefixWords(words: Int32Array, extent: Address): number {
  return words[extent + Block.header] & LENGTH_MASK ? 0 : PREFIX_WORDS;
}

export function nextExtent(words: Int32Array, extent: Address): Address {
  return isWhole(words, extent) ? NONE : words[extent + extentWords(words, extent) - NEXT_WORDS];
}

export function appendExtent(words: Int32Array, last: Address, next: Address): void {
  words[last + extentWords(words, last) - NEXT_WORDS] = next;
  words[last + Block.header] |= CONTINUES;
}

/** The words that a block takes from the heap, in all its extents. */
export function footprintWords(words: Int32Array, block: Address): number {
  if (block === NONE) return 0;
  const header = words[block + Block.header];
  const length = header & LENGTH_MASK;
  if (length !== 0 && (header & CONTINUES) === 0) return length;
  let total = 0;
  for (let extent = block; extent !== NONE; extent = nextExtent(words, extent)) {
    total += prefixWords(words, extent) + extentWords(words, extent);
  }
  return total;
}

/** Handles `count` adjacent words at `at`, which correspond to `other` from index `from` on. */
type Visit = (
  words: Int32Array,
  at: Address,
  other: Int32Array,
  from: number,
  count: number,
) => boolean;

/** Past this many words a native copy beats a loop. It is fastest where both ends are on even words. */
const MAX_LOOP_WORDS = 64;

const copyIn: Visit = (words, at, source, from, count) => {
  if (count > MAX_LOOP_WORDS) words.set(source.subarray(from, from + count), at);
  else for (let i = 0; i < count; i++) words[at + i] = source[from + i];
  return true;
};

const copyOut: Visit = (words, at, target, from, count) => {
  if (count > MAX_LOOP_WORDS) target.set(words.subarray(at, at + count), from);
  else for (let i = 0; i < count; i++) target[from + i] = words[at + i];
  return true;
};

const compare: Visit = (words, at, other, from, count) => {
  for (let i = 0; i < count; i++) if (words[at + i] !== other[from + i]) return false;
  return true;
};

function acrossExtents(
  words: Int32Array,
  block: Address,
  offset: number,
  other: Int32Array,
  count: number,
  visit: Visit,
): boolean {
  for (let extent = block, done = 0; done < count;) {
    const next = nextExtent(words, extent);
    const end = extentWords(words, extent) - (next === NONE ? 0 : NEXT_WORDS);
    const here = Math.max(0, Math.min(end - offset, count - done));
    if (!visit(words, extent + offset, other, done, here)) return false;
    done += here;
    if (done < count && next === NONE) throw new RangeError('Access past the end of a block');
    offset = Math.max(0, offset - end) + LATER_HEADER_WORDS;
    extent = next;
  }
  return true;
}

export function isWhole(words: Int32Array, block: Address): boolean {
  return (words[block + Block.header] & CONTINUES) === 0;
}

export function writeWords(
  words: Int32Array,
  block: Address,
  offset: number,
  source: Int32Array,
  count: number,
): void {
  if (isWhole(words, block)) copyIn(words, block + offset, source, 0, count);
  else acrossExtents(words, block, offset, source, count, copyIn);
}

export function readWords(
  words: Int32Array,
  block: Address,
  offset: number,
  target: Int32Array,
  count: number,
  from = 0,
): void {
  if (isWhole(words, block)) copyOut(words, block + offset, target, from, count);
  else acrossExtents(words, block, offset, target.subarray(from), count, copyOut);
}

export function equalsWords(
  words: Int32Array,
  block: Address,
  offset: number,
  other: Int32Array,
  count: number,
): boolean {
  return isWhole(words, block)
    ? compare(words, block + offset, other, 0, count)
    : acrossExtents(words, block, offset, other, count, compare);
}
