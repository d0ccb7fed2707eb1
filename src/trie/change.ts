import type { Account } from '../memory/account.js';
import { type Address, NONE } from '../memory/arena.js';
import { Block } from '../memory/block.js';
import type { Key } from './key.js';
import { createLeaf, flagsOf, IS_CHANGE, Leaf } from './leaf.js';

/**
 * A key's slot holds either a record, which every reader and snapshot sees, or a change: a leaf
 * that proposes `next` in place of `previous`, and lists in its tail the older records that
 * snapshots still need. Either may be NONE, for "absent". Only `verdict` is ever written to once
 * the change is in the trie.
 */
export const Change = {
  /** Float: the change was worked out from a record that expires then, and must commit earlier. */
  validUntilMs: Leaf.fields,
  verdict: Leaf.fields + 2,
  transaction: Leaf.fields + 3,
  next: Leaf.fields + 4,
  previous: Leaf.fields + 5,
  olderCount: Leaf.fields + 6,
  end: Leaf.fields + 8,
} as const;

/** One entry of a change's tail, oldest first. */
export const OlderVersion = { record: 0, replacedAt: 1, size: 2 } as const;

/** The one verdict that all the changes of a transaction share. */
export const TransactionRecord = {
  validUntilMs: Block.body,
  /** Float. The lower it is, the older the transaction, and the older one wins a conflict. */
  priority: Block.body + 2,
  verdict: Block.body + 4,
  /** How long a younger writer waits before it aborts this transaction, plus `IS_AWAITED`. */
  maxWaitMs: Block.body + 5,
  end: Block.body + 6,
} as const;

/** Set by a writer before it sleeps. Waking takes a lock of the whole process, even with no sleeper. */
export const IS_AWAITED = 1 << 30;

// A verdict is the stamp at which the change committed, which is never negative, or one of these.
/** The transaction is still adding changes. Readers see `previous`. */
export const PREPARING = -1;
/** Whoever meets it must commit or abort it before going on. */
export const PROPOSED = -2;
export const ABORTED = -3;
export const ASK_TRANSACTION = -4;

/** Valid for ever, with a tail of `olderCount` entries that is left for the caller to fill. */
export function createChange(
  account: Account,
  key: Key,
  previous: Address,
  next: Address,
  verdict: number,
  transaction: Address,
  olderCount: number,
): Address {
  const { words, floats } = account.heap.arena;
  const tailWords = olderCount * OlderVersion.size;
  const change = createLeaf(account, key, IS_CHANGE, Change.end, tailWords);
  floats[(change + Change.validUntilMs) >> 1] = Infinity;
  words[change + Change.verdict] = verdict;
  words[change + Change.transaction] = transaction;
  words[change + Change.next] = next;
  words[change + Change.previous] = previous;
  words[change + Change.olderCount] = olderCount;
  return change;
}

export function isCommitted(verdict: number): boolean {
  return verdict >= 0;
}

export function isChange(words: Int32Array, leaf: Address): boolean {
  return leaf !== NONE && (flagsOf(words, leaf) & IS_CHANGE) !== 0;
}

export function olderCount(words: Int32Array, change: Address): number {
  return words[change + Change.olderCount];
}

/** The record that `leaf` stands for, given its verdict. */
export function recordOf(words: Int32Array, leaf: Address, verdict: number): Address {
  if (!isChange(words, leaf)) return leaf;
  return words[leaf + (isCommitted(verdict) ? Change.next : Change.previous)];
}
