import { type Address, NONE, WORD_BYTES } from '../memory/arena.js';
import { footprintWords } from '../memory/block.js';
import { ABORTED, Change, isChange, isCommitted, PREPARING, PROPOSED } from './change.js';
import { recordOf, TransactionRecord } from './change.js';
import type { Decide } from './edit.js';
import type { Key } from './key.js';
import { loadKey } from './leaf.js';
import type { MapContext, VersionedMap } from './versioned-map.js';

/** Another writer aborted the transaction. Nothing changed; start again. */
export class Conflict extends Error {}
const CONFLICT = new Conflict('The transaction was aborted by another writer');

interface HeldKey {
  readonly map: VersionedMap;
  change: Address;
  /** Where the change was put, which spares `close` a second descent. */
  slot: Address;
  timeMs: number;
}

/**
 * One attempt to change several keys at one instant. Each key that it touches, even only to read,
 * gets a change that points at the transaction's record; one CAS there decides them all. The caller
 * stays pinned from the constructor to `close`.
 */
export class Transaction {
  private readonly context: MapContext;
  private readonly words: Int32Array;
  private readonly record: Address;
  private readonly held: HeldKey[] = [];
  private validUntilMs = Infinity;

  constructor(context: MapContext, priority: number, maxWaitMs: number) {
    const { words, arena } = context.heap;
    this.context = context;
    this.words = words;
    this.record = context.account.allocate(TransactionRecord.end, TransactionRecord.end, 'brief');
    arena.floats[(this.record + TransactionRecord.priority) >> 1] = priority;
    words[this.record + TransactionRecord.verdict] = PREPARING;
    words[this.record + TransactionRecord.maxWaitMs] = maxWaitMs;
  }

  /** Like the map's own `update`, but it sees this transaction's earlier writes. */
  update<T>(map: VersionedMap, key: Key, decide: Decide<T>): T {
    const { resolver, retries } = this.context;
    const { edit } = map;
    try {
      for (; ; retries.add(1)) {
        const leaf = map.trie.find(key);
        // Asked after the find: if we still stand, none of our changes had been displaced by then.
        if (!this.isPreparing()) throw CONFLICT;
        const own = this.heldAs(leaf);
        const verdict = own === undefined ? resolver.verdictOf(leaf) : ABORTED;
        if (verdict === PREPARING) {
          resolver.displace(leaf, this.record);
          continue;
        }
        // Time stands still for a key once it is held, or a short ttl could outrun every attempt.
        if (own === undefined) edit.begin(key, recordOf(this.words, leaf, verdict));
        else edit.begin(key, this.words[leaf + Change.next], own.timeMs);
        const result = decide(edit);
        edit.holdNext();
        map.observer.saw(key);
        if (own !== undefined && !edit.isWrite) return result;

        const change = map.propose(leaf, verdict, this.record);
        if (change === NONE) continue;
        if (own === undefined) {
          this.held.push({ map, change, slot: key.slot, timeMs: edit.timeMs });
          this.validUntilMs = Math.min(this.validUntilMs, edit.validUntilMs);
        } else {
          // A reader may still hold the change just replaced, which must not commit with the rest.
          Atomics.store(this.words, own.change + Change.verdict, ABORTED);
          own.change = change;
          own.slot = key.slot;
          own.timeMs = edit.timeMs;
        }
        return result;
      }
    } finally {
      edit.discardDraft();
    }
  }

  /** The heap that its new records take so far. */
  writtenBytes(): number {
    const { words } = this;
    const written = this.held.filter(
      ({ change }) => words[change + Change.next] !== words[change + Change.previous],
    );
    return written.reduce(
      (sum, { change }) => sum + footprintWords(words, words[change + Change.next]) * WORD_BYTES,
      0,
    );
  }

  /** `scratch` is overwritten. */
  commit(scratch: Key): void {
    const { resolver, heap } = this.context;
    const { words } = this;
    const witness = this.record + TransactionRecord.verdict;
    for (const { map, change } of this.held) {
      const before = words[change + Change.previous];
      const after = words[change + Change.next];
      if (before === after) continue;
      map.observer.preparing(loadKey(words, change, scratch), before, after, witness, true);
    }
    heap.arena.floats[(this.record + TransactionRecord.validUntilMs) >> 1] = this.validUntilMs;
    resolver.endPreparing(this.record, PROPOSED);
    if (!isCommitted(resolver.verdictOfTransaction(this.record))) throw CONFLICT;
  }

  /** Changes nothing, but checks that all that was read held together at one instant. */
  rollBack(nowMs: number): void {
    const stood = this.context.resolver.endPreparing(this.record, ABORTED);
    if (!stood || nowMs >= this.validUntilMs) throw CONFLICT;
  }

  /** Always the last call, however the attempt went. `scratch` is overwritten. */
  close(scratch: Key): void {
    const { resolver, account } = this.context;
    if (this.isPreparing()) resolver.endPreparing(this.record, ABORTED);
    const verdict = resolver.verdictOfTransaction(this.record);
    for (const { map, change, slot } of this.held) {
      // With the verdict copied, no new reader follows the change to the record that we retire.
      Atomics.store(this.words, change + Change.verdict, verdict);
      loadKey(this.words, change, scratch).slot = slot;
      map.conclude(scratch, change, verdict, true);
    }
    account.retire(this.record);
  }

  private isPreparing(): boolean {
    return Atomics.load(this.words, this.record + TransactionRecord.verdict) === PREPARING;
  }

  private heldAs(leaf: Address): HeldKey | undefined {
    const isOwn =
      isChange(this.words, leaf) && this.words[leaf + Change.transaction] === this.record;
    return isOwn ? this.held.find(({ change }) => change === leaf) : undefined;
  }
}
