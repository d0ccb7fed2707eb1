import type { Address } from '../../../memory/arena.js';
import type { Transactor } from '../../../store/embedded/operations/transactor.js';
import { expiresAtMs, hasPassed } from '../../../store/embedded/records/record.js';
import { Records } from '../../../store/embedded/records/records.js';
import { createTextRecord, readTextRecord } from '../../../store/embedded/records/text-record.js';
import { textOf } from '../../../store/embedded/records/text-record.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import type { Keyless, Operation } from '../../../store/key-spaces.js';
import { type Failure, isFailure } from '../../../store/results.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import type { Transaction } from '../../../trie/transaction.js';

const MAX_HEAP_SHARE = 1 / 2;
const FULL: Failure = { outcome: 'idempotency_full' };

/** A repeat of the request wrote the record first. Nothing changed; read it again. */
export const OVERTAKEN = { outcome: 'overtaken' } as const;

/** Without `text`, the work changes nothing. */
export interface Recorded<T> {
  result: T;
  text?: string;
}

export const embedded: EmbeddedSpace<'idempotency'> = {
  isEvictable: false,
  countsExpiries: false,
  rootSlots: (most) => most / 4,
  carve: () => (state) => new RetryRecords(state),
};

class RetryRecords extends Records<'idempotency'> {
  private readonly state: SharedState;

  constructor(state: SharedState) {
    super();
    this.state = state;
  }

  decide(operation: never): never {
    return operation;
  }

  list(): undefined {}

  save(edit: Edit, skewMs: number): Keyless<'idempotency'> | undefined {
    const isPresent = edit.isBefore(expiresAtMs(this.state.arena, edit.current));
    return isPresent ? this.itemOf(edit.current, skewMs) : undefined;
  }

  itemOf(record: Address, skewMs = 0): Keyless<'idempotency'> {
    const { arena } = this.state;
    const text = textOf(arena.words, record);
    return { kind: 'idempotency', text, expiresAtMs: expiresAtMs(arena, record) + skewMs };
  }

  restore(item: Keyless<'idempotency'>, shiftMs: number, edit: Edit): void {
    const expiryMs = item.expiresAtMs + shiftMs;
    if (hasPassed(expiryMs, edit)) this.remove(edit);
    else edit.next = createTextRecord(edit, this.state.budget, item.text, expiryMs);
  }
}

/** Commits work together with the record that tells a repeat of it that it is done. */
export class IdempotencyRecords {
  private readonly state: SharedState;
  private readonly space: Space;
  private readonly transactor: Transactor;
  private readonly key: Key;
  /** The latest attempt had room for its work, and went on to write the record. */
  private hasReachedRecord = false;

  constructor(state: SharedState, transactor: Transactor) {
    this.state = state;
    this.space = state.byName.idempotency;
    this.transactor = transactor;
    this.key = new Key(state.hasher);
  }

  /** Also chooses the record that `commit` writes. */
  read(key: string): string | undefined {
    return this.state.heap.pinned(() => this.space.map.update(this.key.set(key), readTextRecord));
  }

  /** Runs `work` in a transaction that holds only if the record is still `before`, as `read` gave it. */
  commit<T extends { outcome: string }>(
    before: string | undefined,
    work: (transaction: Transaction) => Recorded<T>,
    operations: readonly Operation[],
  ): T | Failure | typeof OVERTAKEN {
    const outcome = this.transactor.run<T | Failure | typeof OVERTAKEN>((transaction) => {
      this.hasReachedRecord = false;
      const { result, text } = work(transaction);
      this.hasReachedRecord = true;
      const obstacle = this.replace(transaction, before, text);
      return { result: obstacle ?? result, commits: obstacle === undefined && text !== undefined };
    }, operations);
    // Unlike counters, the records that are in the way will expire.
    const isBehindRecords =
      isFailure(outcome) &&
      outcome.outcome === 'out_of_memory' &&
      this.hasReachedRecord &&
      this.space.size() > 0;
    return isBehindRecords ? FULL : outcome;
  }

  private replace(
    transaction: Transaction,
    before: string | undefined,
    text: string | undefined,
  ): Failure | typeof OVERTAKEN | undefined {
    const { budget, heap, idempotencyTtlMs } = this.state;
    return transaction.update(this.space.map, this.key, (edit) => {
      if (readTextRecord(edit) !== before) return OVERTAKEN;
      if (text === undefined) return undefined;
      const growth = text.length - (before?.length ?? 0);
      if (growth > 0 && this.space.usedBytes() + growth > heap.capacityBytes * MAX_HEAP_SHARE)
        return FULL;
      edit.next = createTextRecord(edit, budget, text, edit.nowMs() + idempotencyTtlMs);
      return undefined;
    });
  }
}
