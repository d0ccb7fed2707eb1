import { type Address, type Arena, NONE } from '../../memory/arena.js';
import type { Edit } from '../../trie/edit.js';
import { flagsOf, Leaf } from '../../trie/leaf.js';

/** What the records of every key space begin with. */
export const Record = {
  /** Float: from then on the record means nothing and may be removed. Infinity for never. */
  expiresAtMs: Leaf.fields,
  fields: Leaf.fields + 2,
} as const;

/** The flag of a record that is kept for the store's own sake: to users, its key is absent. */
export const HOLDS_NO_VALUE = 1;

export function holdsValue(words: Int32Array, record: Address): boolean {
  return record !== NONE && (flagsOf(words, record) & HOLDS_NO_VALUE) === 0;
}

export function expiresAtMs(arena: Arena, record: Address): number {
  return arena.floats[(record + Record.expiresAtMs) >> 1];
}

export function expiryAfter(edit: Edit, ttlMs: number | undefined): number {
  return ttlMs === undefined ? Infinity : edit.nowMs() + ttlMs;
}

export function ttlMsUntil(edit: Edit, expiryMs: number): number | null {
  return expiryMs === Infinity ? null : expiryMs - edit.nowMs();
}
