import { WORD_BYTES } from '../../../memory/arena.js';
import { Key } from '../../../trie/key.js';
import type { Transaction } from '../../../trie/transaction.js';
import { MAX_REPLY_BYTES } from '../../bounds.js';
import { type Operation, type Result, valueBytesOf } from '../../key-spaces.js';
import { isFailure } from '../../results.js';
import type { TransactionResult } from '../../store.js';
import { OverBudget } from '../state/budget.js';
import type { SharedState } from '../state/shared-state.js';
import { applyIn, type Transactor } from './transactor.js';

/** Runs operations all or none. */
export class AtomicBatches {
  private readonly state: SharedState;
  private readonly transactor: Transactor;
  private readonly key: Key;

  constructor(state: SharedState, transactor: Transactor) {
    this.state = state;
    this.transactor = transactor;
    this.key = new Key(state.hasher);
  }

  run(operations: readonly Operation[]): TransactionResult {
    return this.transactor.run((transaction) => {
      const result = this.applyAll(transaction, operations, false);
      return { result, commits: result.outcome === 'committed' };
    }, operations);
  }

  /** With `needsKey`, an absent key means that nothing was applied, as for a delete on its own. */
  applyAll(
    transaction: Transaction,
    operations: readonly Operation[],
    needsKey: boolean,
  ): TransactionResult {
    // Asked up front, or a batch that can never fit would empty the cache on its way to a refusal.
    const { budget, keySpaces } = this.state;
    const putBytes = operations.reduce((sum, operation) => sum + valueBytesOf(operation), 0);
    if (putBytes > 0) budget.admit(putBytes / WORD_BYTES);
    const results: Result[] = [];
    let replyBytes = 0;
    for (const operation of operations) {
      if (replyBytes > MAX_REPLY_BYTES && keySpaces.traitsOf(operation).readsValue) {
        results.push({ outcome: 'reply_too_large' });
        continue;
      }
      const result = this.apply(transaction, operation);
      if (isFailure(result)) return result;
      if (keySpaces.isRefusal(result) || (needsKey && result.outcome === 'absent')) {
        return this.longestWait(transaction, operations, results.length, result);
      }
      replyBytes += valueBytesOf(result);
      results.push(result);
    }
    return { outcome: 'committed', results, replayed: false };
  }

  /**
   * A batch that has to wait for the operation at `first` may have to wait longer for a later one.
   * The transaction is rolled back afterwards. The Redis engine does the same.
   */
  private longestWait(
    transaction: Transaction,
    operations: readonly Operation[],
    first: number,
    refusal: Result,
  ): TransactionResult {
    const { state } = this;
    let longest = { index: first, cause: refusal };
    let longestMs = state.keySpaces.waitMs(operations[first], refusal);
    for (let index = first; index < operations.length && longestMs > 0; index++) {
      const operation = operations[index];
      const space = state.spaceOf(operation);
      // No wait helps an entry, and trying a put would copy its value for nothing.
      if (space === state.evictable) continue;
      try {
        const cause = index === first ? refusal : this.apply(transaction, operation);
        const waitMs = state.keySpaces.waitMs(operation, cause);
        if (waitMs > longestMs) [longest, longestMs] = [{ index, cause }, waitMs];
        const forced = space.records.forced?.(operation, cause);
        // A later charge to the same key has to wait for both.
        if (forced && operations.some(({ key }, at) => at > index && key === operation.key)) {
          this.apply(transaction, forced);
        }
      } catch (error) {
        // The write would have passed. Nothing is evicted for a batch that is refused anyway.
        if (!(error instanceof OverBudget)) throw error;
      }
    }
    return { outcome: 'aborted', ...longest };
  }

  private apply(transaction: Transaction, operation: Operation): Result {
    return applyIn(
      transaction,
      this.state.spaceOf(operation),
      operation,
      this.key.set(operation.key),
    );
  }
}
