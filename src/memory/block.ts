import { type Address, NONE } from './arena.js';

/**
 * A block is a run of words to its user, and one or more extents to the heap. Because a block can
 * be spread over whatever holes there are, freed memory serves any size and nothing is ever moved.
 *
 *     first extent:  extent | link | the user's words ...  | next (if it continues)
 *     later extents: extent | more of the user's words ... | next (if it continues)
 */
export const Block = {
  /** The extent's length in words, which is even, plus `CONTINUES`. */
  extent: 0,
  /** Chains the block into a list of retired or cached blocks. Readers never look at it. */
  link: 1,
  body: 2,
} as const;

export const CONTINUES = 1;
/** The words of a later extent that come before its share of the block. */
export const LATER_HEADER_WORDS = 1;
export const NEXT_WORDS = 1;

export function extentWords(words: Int32Array, extent: Address): number {
  return words[extent + Block.extent] & ~CONTINUES;
}

export function nextExtent(words: Int32Array, extent: Address): Address {
  const header = words[extent + Block.extent];
  return header & CONTINUES ? words[extent + (header & ~CONTINUES) - NEXT_WORDS] : NONE;
}

export function appendExtent(words: Int32Array, last: Address, next: Address): void {
  words[last + extentWords(words, last) - NEXT_WORDS] = next;
  words[last + Block.extent] |= CONTINUES;
}

/** The words that a block takes from the heap, in all its extents. */
export function footprintWords(words: Int32Array, block: Address): number {
  if (block !== NONE && isWhole(words, block)) return words[block + Block.extent];
  let total = 0;
  for (let extent = block; extent !== NONE; extent = nextExtent(words, extent)) {
    total += extentWords(words, extent);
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
  return (words[block + Block.extent] & CONTINUES) === 0;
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
