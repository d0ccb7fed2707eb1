import { type Address, type Arena, NONE } from '../../../memory/arena.js';
import { readWords, writeWords } from '../../../memory/block.js';
import type { Unpublished } from '../../../store/change-feed.js';
import type { HoldTable } from '../../../store/embedded/records/hold-table.js';
import { createRecord, FIRST_OWN_FLAG } from '../../../store/embedded/records/record.js';
import { HOLDS_NO_VALUE } from '../../../store/embedded/records/record.js';
import type { Edit } from '../../../trie/edit.js';
import { flagsOf, Leaf, tailOffset } from '../../../trie/leaf.js';

/**
 * Beside its value, a counter holds the sums of the increments that are not yet published.
 * They commit in the same CAS as the value, so no thread can die between the two.
 */
const Counter = {
  /** Signed 64-bit. */
  value: Leaf.fields,
  up: Leaf.fields + 2,
  down: Leaf.fields + 3,
  end: Leaf.fields + 4,
  /** Only with `HAS_HOLDS`: the size of the holds, which follow any wide sums in the tail. */
  holdWords: Leaf.fields + 4,
  endWithHolds: Leaf.fields + 6,
} as const;

const MAX_NARROW_SUM = 2 ** 31 - 1;
// A larger sum takes both words while the other is 0, so counting one way never grows a record.
const ONLY_UP = FIRST_OWN_FLAG;
const ONLY_DOWN = FIRST_OWN_FLAG << 1;
const MAX_SOLE_SUM = 2n ** 63n - 1n;
/** Otherwise both are in the tail, 128 bits each, the low half first. */
const IS_WIDE = FIRST_OWN_FLAG << 2;
const NOT_NARROW = ONLY_UP | ONLY_DOWN | IS_WIDE;
const HAS_HOLDS = FIRST_OWN_FLAG << 3;

export const COUNTER_FIXED_WORDS = Counter.end;
export const WIDE_SUMS_WORDS = 8;

const wideWords = new Int32Array(WIDE_SUMS_WORDS);
const wideHalves = new BigUint64Array(wideWords.buffer);

export interface GrowthBudget {
  admitGrowth(wordCount: number): void;
}

export function counterValue(arena: Arena, record: Address): bigint {
  return arena.bigints[(record + Counter.value) >> 1];
}

export function hasUnpublished({ words }: Arena, record: Address): boolean {
  return record !== NONE && (words[record + Counter.up] | words[record + Counter.down]) !== 0;
}

export function hasWideSums(words: Int32Array, record: Address): boolean {
  return record !== NONE && (flagsOf(words, record) & IS_WIDE) !== 0;
}

/** Some of them may have run out. */
export function hasHolds(words: Int32Array, record: Address): boolean {
  return record !== NONE && (flagsOf(words, record) & HAS_HOLDS) !== 0;
}

/** How much larger `holds` make a record than its own make `record`. */
export function holdGrowthWords(words: Int32Array, record: Address, holds?: HoldTable): number {
  const fieldWords = Counter.endWithHolds - Counter.end;
  const before = hasHolds(words, record) ? fieldWords + words[record + Counter.holdWords] : 0;
  return (holds?.count ? fieldWords + holds.wordCount : 0) - before;
}

/** Nothing for a record without holds. With `edit`, it leaves out those that have run out. */
export function loadHolds(
  words: Int32Array,
  record: Address,
  into: HoldTable,
  edit?: Edit,
): HoldTable | undefined {
  if (!hasHolds(words, record)) return undefined;
  const wordCount = words[record + Counter.holdWords];
  return into.load(words, record, holdsOffset(words, record), wordCount, edit);
}

function holdsOffset(words: Int32Array, record: Address): number {
  return tailOffset(words, record) + (hasWideSums(words, record) ? WIDE_SUMS_WORDS : 0);
}

export function unpublishedOf({ words, bigints }: Arena, record: Address): Unpublished {
  if (record === NONE) return { up: 0n, down: 0n };
  const form = flagsOf(words, record) & NOT_NARROW;
  if (form === 0) {
    return { up: BigInt(words[record + Counter.up]), down: BigInt(words[record + Counter.down]) };
  }
  const sole = bigints[(record + Counter.up) >> 1];
  if (form !== IS_WIDE) return form === ONLY_UP ? { up: sole, down: 0n } : { up: 0n, down: sole };
  readWords(words, record, tailOffset(words, record), wideWords, WIDE_SUMS_WORDS);
  const [upLow, upHigh, downLow, downHigh] = wideHalves;
  return { up: (upHigh << 64n) + upLow, down: (downHigh << 64n) + downLow };
}

/**
 * A record with the unpublished increments of `edit.current`, plus `increment`. Without a value it
 * is a tombstone: a removed counter, kept until its increments are collected.
 */
export function nextCounter(
  edit: Edit,
  value: bigint | undefined,
  expiryMs: number,
  increment: bigint,
  budget: GrowthBudget,
  holds?: HoldTable,
): Address {
  const { current } = edit;
  const { arena } = edit.account.heap;
  const { words } = arena;
  // Converting a bigint is a call into the runtime, which the commonest increment can do without.
  const by = increment === 1n ? 1 : Number(increment);
  const up = (current === NONE ? 0 : words[current + Counter.up]) + Math.max(by, 0);
  const down = (current === NONE ? 0 : words[current + Counter.down]) + Math.max(-by, 0);
  const wasNarrow = current === NONE || (flagsOf(words, current) & NOT_NARROW) === 0;
  if (wasNarrow && Math.max(up, down) <= MAX_NARROW_SUM) {
    return narrowCounter(edit, value, expiryMs, up, down, holds);
  }
  const sums = unpublishedOf(arena, current);
  if (increment > 0n) sums.up += increment;
  else sums.down -= increment;
  if (formOf(sums) === IS_WIDE && !hasWideSums(words, current)) budget.admitGrowth(WIDE_SUMS_WORDS);
  return createCounter(edit, value, expiryMs, sums, holds);
}

/** A record with exactly these unpublished increments, or with none. */
export function createCounter(
  edit: Edit,
  value: bigint | undefined,
  expiryMs: number,
  sums?: Unpublished,
  holds?: HoldTable,
): Address {
  if (sums === undefined) return narrowCounter(edit, value, expiryMs, 0, 0, holds);
  const { up, down } = sums;
  const form = formOf(sums);
  if (form === 0) return narrowCounter(edit, value, expiryMs, Number(up), Number(down), holds);
  const { words, bigints } = edit.account.heap.arena;
  const record = counterOfForm(edit, value, expiryMs, form, holds);
  // Never 0, which is all that `hasUnpublished` looks for.
  bigints[(record + Counter.up) >> 1] = form === IS_WIDE ? 1n : up + down;
  if (form === IS_WIDE) {
    wideHalves.set([up, up >> 64n, down, down >> 64n]);
    writeWords(words, record, tailOffset(words, record), wideWords, WIDE_SUMS_WORDS);
  }
  return record;
}

function formOf({ up, down }: Unpublished): number {
  if (up <= MAX_NARROW_SUM && down <= MAX_NARROW_SUM) return 0;
  if (down === 0n && up <= MAX_SOLE_SUM) return ONLY_UP;
  return up === 0n && down <= MAX_SOLE_SUM ? ONLY_DOWN : IS_WIDE;
}

function narrowCounter(
  edit: Edit,
  value: bigint | undefined,
  expiryMs: number,
  up: number,
  down: number,
  holds: HoldTable | undefined,
): Address {
  const { words } = edit.account;
  const record = counterOfForm(edit, value, expiryMs, 0, holds);
  words[record + Counter.up] = up;
  words[record + Counter.down] = down;
  return record;
}

function counterOfForm(
  edit: Edit,
  value: bigint | undefined,
  expiryMs: number,
  form: number,
  holds: HoldTable | undefined,
): Address {
  const flags = (value === undefined ? HOLDS_NO_VALUE : 0) | form;
  const tailWords = form === IS_WIDE ? WIDE_SUMS_WORDS : 0;
  const record =
    holds === undefined || holds.count === 0
      ? createRecord(edit, flags, Counter.end, tailWords, expiryMs)
      : recordWithHolds(edit, flags | HAS_HOLDS, tailWords + holds.wordCount, expiryMs, holds);
  edit.account.heap.arena.bigints[(record + Counter.value) >> 1] = value ?? 0n;
  return record;
}

function recordWithHolds(
  edit: Edit,
  flags: number,
  tailWords: number,
  expiryMs: number,
  holds: HoldTable,
): Address {
  const { words } = edit.account;
  const record = createRecord(edit, flags, Counter.endWithHolds, tailWords, expiryMs);
  words[record + Counter.holdWords] = holds.wordCount;
  holds.store(words, record, holdsOffset(words, record));
  return record;
}
