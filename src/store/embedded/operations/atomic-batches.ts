import { WORD_BYTES } from '../../../memory/arena.js';
import { SPACES } from '../../../spaces/index.js';
import { tightestOf } from '../../../spaces/limits/judge.js';
import { formatIdempotencyRecord, idempotencyRecordKey } from '../../../spaces/retries/record.js';
import { resultsToReplay } from '../../../spaces/retries/record.js';
import { formatSessionRecord, progressOf } from '../../../spaces/retries/sessions.js';
import { sessionRecordKey } from '../../../spaces/retries/sessions.js';
import { Key } from '../../../trie/key.js';
import type { Transaction } from '../../../trie/transaction.js';
import { MAX_REPLY_BYTES } from '../../bounds.js';
import type { Operation, Result } from '../../key-spaces.js';
import type { Sequenced } from '../../operations.js';
import type { TransactionResult } from '../../store.js';
import { OverBudget } from '../state/budget.js';
import type { SharedState } from '../state/shared-state.js';
import type { IdempotencyRecords } from '../../../spaces/retries/embedded/idempotency-records.js';
import type { Interpreter } from './interpreter.js';
import type { Transactor } from './transactor.js';

type BatchesState = Pick<SharedState, 'hasher' | 'budget'>;

export type Once = Sequenced | { idempotencyKey: string; fingerprint: string };

/** Runs operations all or none, and with `once` at most one time. */
export class AtomicBatches {
  private readonly state: BatchesState;
  private readonly interpreter: Interpreter;
  private readonly transactor: Transactor;
  private readonly records: IdempotencyRecords;
  private readonly key: Key;

  constructor(
    state: BatchesState,
    interpreter: Interpreter,
    transactor: Transactor,
    records: IdempotencyRecords,
  ) {
    this.state = state;
    this.interpreter = interpreter;
    this.transactor = transactor;
    this.records = records;
    this.key = new Key(state.hasher);
  }

  /** With `needsKey`, an absent key means that nothing was applied, as for a delete on its own. */
  run(operations: readonly Operation[], once?: Once, needsKey = false): TransactionResult {
    if (once === undefined) {
      return this.transactor.run((transaction) => {
        const result = this.applyAll(transaction, operations, needsKey);
        return { result, commits: result.outcome === 'committed' };
      }, operations);
    }
    const key =
      'session' in once
        ? sessionRecordKey(once)
        : idempotencyRecordKey(once.idempotencyKey, operations[0].key);
    // Lock-free: it goes round again only because the record was written, or has expired.
    for (;;) {
      const before = this.records.read(key);
      const first = before === undefined ? undefined : firstOutcome(once, before);
      if (first !== undefined) return first;
      let outcome = this.records.commit(
        before,
        (transaction) => {
          const result = this.applyAll(transaction, operations, needsKey);
          return {
            result,
            text: result.outcome === 'committed' ? recordOf(once, result.results) : undefined,
          };
        },
        operations,
      );
      if (outcome.outcome === 'aborted' && 'session' in once) {
        // Or a late repeat could commit what the caller was told was aborted.
        const result = outcome;
        const text = formatSessionRecord(once, { done: result.index, results: [result.cause] });
        outcome = this.records.commit(before, () => ({ result, text }), []);
      }
      if (outcome.outcome !== 'overtaken') return outcome;
    }
  }

  private applyAll(
    transaction: Transaction,
    operations: readonly Operation[],
    needsKey: boolean,
  ): TransactionResult {
    // Asked up front, or a batch that can never fit would empty the cache on its way to a refusal.
    const putBytes = operations.reduce(
      (sum, o) => sum + (o.op === 'cache.put' ? o.value.length : 0),
      0,
    );
    if (putBytes > 0) this.state.budget.admit(putBytes / WORD_BYTES);
    const results: Result[] = [];
    let replyBytes = 0;
    for (const operation of operations) {
      if (operation.op === 'cache.get' && replyBytes > MAX_REPLY_BYTES) {
        results.push({ outcome: 'reply_too_large' });
        continue;
      }
      const result = this.apply(transaction, operation);
      if (result.outcome === 'limits_full') return result;
      if (SPACES.isRefusal(result) || (needsKey && result.outcome === 'absent')) {
        return this.longestWait(transaction, operations, results.length, result);
      }
      if (result.outcome === 'entry') replyBytes += result.value.length;
      results.push(result);
    }
    return { outcome: 'committed', results, replayed: false };
  }

  /**
   * A batch that has to wait for the operation at `first` may have to wait longer for a later one.
   * The transaction is rolled back afterwards. `store/redis/lua.ts` does the same.
   */
  private longestWait(
    transaction: Transaction,
    operations: readonly Operation[],
    first: number,
    refusal: Result,
  ): TransactionResult {
    let longest = { index: first, cause: refusal };
    for (let index = first; index < operations.length && waitMsOf(refusal) > 0; index++) {
      const operation = operations[index];
      if (SPACES.traitsOf(operation).space === 'cache') continue;
      try {
        const cause = index === first ? refusal : this.apply(transaction, operation);
        if (waitMsOf(cause) > waitMsOf(longest.cause)) longest = { index, cause };
        if (operation.op !== 'limit.take' || cause.outcome !== 'rate_limited') continue;
        // A later take from the same bucket has to wait for both costs.
        if (operations.some(({ key }, at) => at > index && key === operation.key)) {
          this.apply(transaction, { ...operation, force: true });
        }
      } catch (error) {
        // The write would have passed. Nothing is evicted for a batch that is refused anyway.
        if (!(error instanceof OverBudget)) throw error;
      }
    }
    return { outcome: 'aborted', ...longest };
  }

  private apply(transaction: Transaction, operation: Operation): Result {
    return this.interpreter.applyIn(transaction, operation, this.key.set(operation.key));
  }
}

/** How long until a refused operation would pass, or 0 if the result does not say. */
function waitMsOf(result: Result): number {
  if (result.outcome === 'rate_limited') return tightestOf(result.standings).retryAfterMs;
  if (result.outcome === 'out_of_bounds') return result.ttlMs ?? 0;
  return result.outcome === 'cost_too_high' ? Infinity : 0;
}

/** `undefined` if the record is of an earlier request of the session. */
function firstOutcome(once: Once, text: string): TransactionResult | undefined {
  if (!('session' in once)) {
    const results = resultsToReplay(text, once.fingerprint);
    return results
      ? { outcome: 'committed', results, replayed: true }
      : { outcome: 'idempotency_mismatch' };
  }
  const progress = progressOf(once, text);
  if ('outcome' in progress) return progress;
  const { done, results } = progress;
  if (results.length === 0) return undefined;
  return SPACES.isRefusal(results[0])
    ? { outcome: 'aborted', index: done, cause: results[0] }
    : { outcome: 'committed', results: [...results], replayed: true };
}

function recordOf(once: Once, results: readonly Result[]): string {
  return 'session' in once
    ? formatSessionRecord(once, { done: results.length, results })
    : formatIdempotencyRecord(once.fingerprint, results);
}
