import { LIMIT_KINDS, MAX_USAGES_PER_KEY } from '../rule.js';
import type { Usage } from '../usage.js';
import type { Address } from '../../../memory/arena.js';
import { readWords, writeWords } from '../../../memory/block.js';
import type { Edit } from '../../../trie/edit.js';
import { Leaf, tailOffset } from '../../../trie/leaf.js';
import { createRecord, EXPIRY_WORDS } from '../../../store/embedded/records/record.js';

/** All the limits of one key. Its tail is floats: each usage, followed by its owner's name. */
const LimitRecord = { floatCount: Leaf.fields, end: Leaf.fields + 2 } as const;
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

/** The record's size, without its key. */
export function limitWords(usages: readonly Usage[]): number {
  let count = 0;
  for (const { owner } of usages) count += floatsFor(owner);
  return LimitRecord.end + EXPIRY_WORDS + 2 * count;
}

export function createLimitRecord(edit: Edit, usages: readonly Usage[], expiryMs: number): Address {
  let at = 0;
  for (const usage of usages) {
    const { owner } = usage;
    floats[at + Field.head] = LIMIT_KINDS.indexOf(usage.kind) + KIND_COUNT * owner.length;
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
  const record = createRecord(edit, 0, LimitRecord.end, 2 * at, expiryMs);
  words[record + LimitRecord.floatCount] = at;
  writeWords(words, record, tailOffset(words, record), floatWords, 2 * at);
  return record;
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
