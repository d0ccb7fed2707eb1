import { Key } from '../../../trie/key.js';
import type { Transaction } from '../../../trie/transaction.js';
import type { Operation } from '../../../store/key-spaces.js';
import { type Failure, isFailure } from '../../../store/results.js';
import { createTextRecord, readTextRecord } from '../../../store/embedded/records/text-record.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Transactor } from '../../../store/embedded/operations/transactor.js';

type RecordsState = Pick<
  SharedState,
  'hasher' | 'heap' | 'idempotency' | 'idempotencyTtlMs' | 'budget'
>;

const MAX_HEAP_SHARE = 1 / 2;
const FULL: Failure = { outcome: 'idempotency_full' };

/** A repeat of the request wrote the record first. Nothing changed; read it again. */
export const OVERTAKEN = { outcome: 'overtaken' } as const;

/** Without `text`, the work changes nothing. */
export interface Recorded<T> {
  result: T;
  text?: string;
}

/** Commits work together with the record that tells a repeat of it that it is done. */
export class IdempotencyRecords {
  private readonly state: RecordsState;
  private readonly transactor: Transactor;
  private readonly key: Key;
  /** The latest attempt had room for its work, and went on to write the record. */
  private hasReachedRecord = false;

  constructor(state: RecordsState, transactor: Transactor) {
    this.state = state;
    this.transactor = transactor;
    this.key = new Key(state.hasher);
  }

  /** Also chooses the record that `commit` writes. */
  read(key: string): string | undefined {
    const { heap, idempotency } = this.state;
    return heap.pinned(() => idempotency.map.update(this.key.set(key), readTextRecord));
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
      this.state.idempotency.size() > 0;
    return isBehindRecords ? FULL : outcome;
  }

  private replace(
    transaction: Transaction,
    before: string | undefined,
    text: string | undefined,
  ): Failure | typeof OVERTAKEN | undefined {
    const { idempotency, budget, heap, idempotencyTtlMs } = this.state;
    return transaction.update(idempotency.map, this.key, (edit) => {
      if (readTextRecord(edit) !== before) return OVERTAKEN;
      if (text === undefined) return undefined;
      const growth = text.length - (before?.length ?? 0);
      if (growth > 0 && idempotency.usedBytes() + growth > heap.capacityBytes * MAX_HEAP_SHARE)
        return FULL;
      edit.next = createTextRecord(edit, budget, text, edit.nowMs() + idempotencyTtlMs);
      return undefined;
    });
  }
}
