import { type Address, NONE } from '../../../memory/arena.js';
import { readWords, writeWords } from '../../../memory/block.js';
import { readBytes, wordsFor, writeBytes } from '../../../memory/bytes.js';
import type { HoldTable } from '../../../store/embedded/records/hold-table.js';
import { createRecord, EXPIRY_WORDS } from '../../../store/embedded/records/record.js';
import { FIRST_OWN_FLAG } from '../../../store/embedded/records/record.js';
import type { Edit } from '../../../trie/edit.js';
import { flagsOf, Leaf, tailOffset } from '../../../trie/leaf.js';
import type { Crossing, Notice } from '../crossings.js';
import type { KeyPlan } from '../plans.js';
import { LIMIT_KINDS, type LimitKind, MAX_USAGES_PER_KEY } from '../rule.js';
import type { Usage } from '../usage.js';

/**
 * All the limits of one key. Its tail starts with floats: each usage, followed by its owner's name.
 * The holds come next. With `HAS_EXTRAS`, the length of a JSON text and that text follow.
 */
const LimitRecord = {
  floatCount: Leaf.fields,
  holdWords: Leaf.fields + 1,
  end: Leaf.fields + 2,
} as const;
const HAS_EXTRAS = FIRST_OWN_FLAG;
const HAS_CROSSINGS = FIRST_OWN_FLAG << 1;
const Field = { head: 0, perMs: 1, limit: 2, burst: 3, used: 4, fraction: 5, timeMs: 6, end: 7 };

/** The head is the kind plus this many times the length of the owner's name. */
const KIND_COUNT = 8;
const FLOAT_BYTES = 8;
const MAX_OWNER_FLOATS = 17;

const floats = new Float64Array(MAX_USAGES_PER_KEY * (Field.end + MAX_OWNER_FLOATS));
const floatWords = new Int32Array(floats.buffer);
const floatBytes = Buffer.from(floats.buffer);

function floatsFor(owner: string): number {
  return Field.end + Math.ceil(owner.length / FLOAT_BYTES);
}

/** What few keys have, and those change seldom. */
export interface Extras {
  readonly plans: readonly KeyPlan[];
  readonly notices: readonly Notice[];
  readonly crossings: readonly Crossing[];
}

export const NO_EXTRAS: Extras = { plans: [], notices: [], crossings: [] };

const NO_TEXT = Buffer.alloc(0);
const lengthWord = new Int32Array(1);
/** The extras that were read or written last. A take mostly stores those that it has just read. */
let latest: { extras: Extras; text: Buffer } = { extras: NO_EXTRAS, text: NO_TEXT };

function textOf(extras: Extras): Buffer {
  const { plans, notices, crossings } = extras;
  if (plans.length + notices.length + crossings.length === 0) return NO_TEXT;
  if (extras !== latest.extras)
    latest = { extras, text: Buffer.from(JSON.stringify([plans, notices, crossings])) };
  return latest.text;
}

function textWords(byteCount: number): number {
  return byteCount === 0 ? 0 : 1 + wordsFor(byteCount);
}

/** The size of such a record, without its key. */
export function limitWords(usages: readonly Usage[], holds: HoldTable, extras: Extras): number {
  let count = 0;
  for (const { owner } of usages) count += floatsFor(owner);
  return (
    LimitRecord.end + EXPIRY_WORDS + 2 * count + holds.wordCount + textWords(textOf(extras).length)
  );
}

/** As `limitWords`. */
export function wordsOfRecord(words: Int32Array, record: Address): number {
  const tailWords =
    2 * words[record + LimitRecord.floatCount] + words[record + LimitRecord.holdWords];
  return LimitRecord.end + EXPIRY_WORDS + tailWords + textWords(textBytesOf(words, record));
}

export function createLimitRecord(
  edit: Edit,
  usages: readonly Usage[],
  holds: HoldTable,
  extras: Extras,
  expiryMs: number,
): Address {
  let at = 0;
  for (const usage of usages) {
    const { owner } = usage;
    floats[at + Field.head] =
      LIMIT_KINDS.indexOf(usage.kind as LimitKind) + KIND_COUNT * owner.length;
    floats[at + Field.perMs] = usage.perMs;
    floats[at + Field.limit] = usage.limit;
    floats[at + Field.burst] = usage.burst;
    floats[at + Field.used] = usage.used;
    floats[at + Field.fraction] = usage.fraction;
    floats[at + Field.timeMs] = usage.timeMs;
    const ownerStart = (at + Field.end) * FLOAT_BYTES;
    for (let i = 0; i < owner.length; i++) floatBytes[ownerStart + i] = owner.charCodeAt(i);
    at += floatsFor(owner);
  }
  const { words } = edit.account;
  const text = textOf(extras);
  const tailWords = 2 * at + holds.wordCount + textWords(text.length);
  const record = createRecord(
    edit,
    (text.length > 0 ? HAS_EXTRAS : 0) | (extras.crossings.length > 0 ? HAS_CROSSINGS : 0),
    LimitRecord.end,
    tailWords,
    expiryMs,
  );
  words[record + LimitRecord.floatCount] = at;
  words[record + LimitRecord.holdWords] = holds.wordCount;
  writeWords(words, record, tailOffset(words, record), floatWords, 2 * at);
  if (holds.count > 0) holds.store(words, record, holdsOffset(words, record));
  if (text.length > 0) {
    lengthWord[0] = text.length;
    writeWords(words, record, textOffset(words, record), lengthWord, 1);
    writeBytes(words, record, textOffset(words, record) + 1, text);
  }
  return record;
}

/** `record` may be NONE. See `HoldTable.load`. */
export function loadHolds(words: Int32Array, record: Address, into: HoldTable, edit?: Edit): void {
  const wordCount = record === NONE ? 0 : words[record + LimitRecord.holdWords];
  if (wordCount === 0) into.clear();
  else into.load(words, record, holdsOffset(words, record), wordCount, edit);
}

/** `record` may be NONE. */
export function extrasOf(words: Int32Array, record: Address): Extras {
  const byteCount = record === NONE ? 0 : textBytesOf(words, record);
  if (byteCount === 0) return NO_EXTRAS;
  const text = readBytes(words, record, textOffset(words, record) + 1, byteCount);
  if (!text.equals(latest.text)) {
    const [plans, notices, crossings] = JSON.parse(text.toString()) as [
      KeyPlan[],
      Notice[],
      Crossing[],
    ];
    latest = { extras: { plans, notices, crossings }, text };
  }
  return latest.extras;
}

/** `record` may be NONE. */
export function hasCrossings(words: Int32Array, record: Address): boolean {
  return record !== NONE && (flagsOf(words, record) & HAS_CROSSINGS) !== 0;
}

function holdsOffset(words: Int32Array, record: Address): number {
  return tailOffset(words, record) + 2 * words[record + LimitRecord.floatCount];
}

function textOffset(words: Int32Array, record: Address): number {
  return holdsOffset(words, record) + words[record + LimitRecord.holdWords];
}

function textBytesOf(words: Int32Array, record: Address): number {
  if ((flagsOf(words, record) & HAS_EXTRAS) === 0) return 0;
  readWords(words, record, textOffset(words, record), lengthWord, 1);
  return lengthWord[0];
}

export function usagesOf(words: Int32Array, record: Address): Usage[] {
  const count = words[record + LimitRecord.floatCount];
  readWords(words, record, tailOffset(words, record), floatWords, 2 * count);
  const usages: Usage[] = [];
  for (let at = 0; at < count;) {
    const head = floats[at + Field.head] | 0;
    const ownerStart = (at + Field.end) * FLOAT_BYTES;
    const ownerEnd = ownerStart + Math.floor(head / KIND_COUNT);
    const owner = ownerEnd > ownerStart ? floatBytes.toString('latin1', ownerStart, ownerEnd) : '';
    usages.push({
      owner,
      kind: LIMIT_KINDS[head % KIND_COUNT],
      perMs: floats[at + Field.perMs],
      limit: floats[at + Field.limit],
      burst: floats[at + Field.burst],
      used: floats[at + Field.used],
      fraction: floats[at + Field.fraction],
      timeMs: floats[at + Field.timeMs],
    });
    at += floatsFor(owner);
  }
  return usages;
}
