import type { Address, Arena } from '../../memory/arena.js';
import type { Edit } from '../../trie/edit.js';
import { createLeaf } from '../../trie/leaf.js';
import { Record } from './record.js';

const Counter = {
  /** Signed 64-bit. */
  value: Record.fields,
  end: Record.fields + 2,
} as const;

export const COUNTER_FIXED_WORDS = Counter.end;

export function counterValue(arena: Arena, record: Address): bigint {
  return arena.bigints[(record + Counter.value) >> 1];
}

export function createCounter(edit: Edit, value: bigint, expiresAtMs: number): Address {
  const { floats, bigints } = edit.account.heap.arena;
  const record = createLeaf(edit.account, edit.key, 0, Counter.end, 0);
  floats[(record + Record.expiresAtMs) >> 1] = expiresAtMs;
  bigints[(record + Counter.value) >> 1] = value;
  return record;
}
