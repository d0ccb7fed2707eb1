/**
 * What the records of all key spaces share: their flags and their expiry.
 */
import { type Address, type Arena, NONE } from '../../../memory/arena.js';
import type { Edit } from '../../../trie/edit.js';
import { createLeaf, fixedWordsOf, flagsOf } from '../../../trie/leaf.js';
import type { Expiring } from '../../operations.js';

// The flags that the records of every key space have.
/** The record is kept for the store's own sake: to users, its key is absent. */
export const HOLDS_NO_VALUE = 1;
/** A float follows the record's own fields: the time from which it may be removed. */
const EXPIRES = 2;
/** A key space has six flags of its own, from this one up. */
export const FIRST_OWN_FLAG = 4;

export const EXPIRY_WORDS = 2;

/** `fieldsEnd` is even. The record's own fields and its tail are left for the caller to fill. */
export function createRecord(
  edit: Edit,
  flags: number,
  fieldsEnd: number,
  tailWords: number,
  expiryMs: number,
): Address {
  const { account, key } = edit;
  if (expiryMs === Infinity) return createLeaf(account, key, flags, fieldsEnd, tailWords);
  const record = createLeaf(account, key, flags | EXPIRES, fieldsEnd + EXPIRY_WORDS, tailWords);
  account.heap.arena.floats[(record + fieldsEnd) >> 1] = expiryMs;
  return record;
}

export function holdsValue(words: Int32Array, record: Address): boolean {
  return record !== NONE && (flagsOf(words, record) & HOLDS_NO_VALUE) === 0;
}

/** Infinity for never. */
export function expiresAtMs({ words, floats }: Arena, record: Address): number {
  if ((flagsOf(words, record) & EXPIRES) === 0) return Infinity;
  return floats[(record + fixedWordsOf(words, record) - EXPIRY_WORDS) >> 1];
}

/** `skewMs` gives how far the time of day is ahead of the store's clock. */
export function expiryOf(
  { ttlMs, expiresAtMs }: Expiring,
  edit: Edit,
  skewMs: () => number,
): number {
  if (expiresAtMs !== undefined) return Math.max(expiresAtMs - skewMs(), edit.nowMs() + 1);
  return ttlMs === undefined ? Infinity : edit.nowMs() + ttlMs;
}

export function ttlMsUntil(edit: Edit, expiryMs: number): number | null {
  return expiryMs === Infinity ? null : expiryMs - edit.nowMs();
}

/** For a saved item, which has `null` for never. */
export function finiteOrNull(timeMs: number): number | null {
  return timeMs === Infinity ? null : timeMs;
}

export function hasPassed(timeMs: number, edit: Edit): boolean {
  return timeMs !== Infinity && timeMs <= edit.nowMs();
}
