import { MAX_TRANSACTION_OPS } from '../../../store/bounds.js';
import { applyIn } from '../../../store/embedded/operations/transactor.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Operation, Result } from '../../../store/key-spaces.js';
import type { BulkIncrement, Sequenced, SequencedPart } from '../../../store/operations.js';
import { type Failure, isFailure } from '../../../store/results.js';
import type { OnceResult, Stopped } from '../../../store/store.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import type { Transaction } from '../../../trie/transaction.js';
import { incrementOf, type IncrementRefused } from '../../counters/operations.js';
import { formatSessionRecord, progressOf } from '../sessions.js';
import type { IdempotencyRecords } from './idempotency-records.js';

const OUT_OF_MEMORY: Failure = { outcome: 'out_of_memory' };

/**
 * Such a run is tried again one operation at a time. One key that does not fit must not fail the
 * others, and until a run commits, even its deletes take room that the record may need.
 */
function lacksRoom({ outcome }: { outcome: string }): boolean {
  return outcome === 'out_of_memory' || outcome === 'idempotency_full';
}

/**
 * Runs the requests of sessions. Operations commit in runs, each together with the record of how far
 * the request has got. So a repeat, on any thread and after any crash, goes on from exactly there.
 */
export class Sessions {
  private readonly state: SharedState;
  private readonly records: IdempotencyRecords;
  private readonly keys: readonly Key[];

  constructor(state: SharedState, records: IdempotencyRecords) {
    this.state = state;
    this.records = records;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(state.hasher));
  }

  /** Refusals are recorded too, or a late repeat could apply what the caller was told was refused. */
  execute(operations: readonly Operation[], request: Sequenced): OnceResult[] {
    const outcomes: OnceResult[] = [];
    let runLength = operations.length;
    /** The place of the operation that found no room even by itself. */
    let unfit = -1;
    let failure: Failure | undefined;
    while (outcomes.length < operations.length && failure === undefined) {
      const before = this.records.read(request);
      const progress = progressOf(request, before);
      if ('outcome' in progress) {
        failure = progress;
        break;
      }
      while (outcomes.length < progress.results.length)
        outcomes.push({ result: progress.results[outcomes.length], replayed: true });
      const done = outcomes.length;
      const isWhole = done === 0 && runLength === operations.length;
      const run = isWhole ? operations : operations.slice(done, done + runLength);
      if (run.length === 0) break;

      const outcome = this.records.commit(
        before,
        (transaction) => {
          const results = done === unfit ? [OUT_OF_MEMORY] : this.apply(transaction, run, false);
          const all = done === 0 ? results : [...outcomes.map(({ result }) => result), ...results];
          const text = formatSessionRecord(request, { done: all.length, results: all });
          return { result: { outcome: 'applied', results } as const, text };
        },
        run,
      );
      if (outcome.outcome === 'applied') {
        for (const result of outcome.results) outcomes.push({ result, replayed: false });
      } else if (lacksRoom(outcome) && run.length > 1) {
        runLength = 1;
      } else if (outcome.outcome === 'out_of_memory' && done !== unfit) {
        unfit = done;
      } else if (isFailure(outcome)) {
        failure = outcome;
      }
    }
    // The request is run again once the disk has caught up, and that operation may fit by then.
    if (failure?.outcome === 'disk_behind') unfit = -1;
    while (failure && outcomes.length < operations.length) {
      outcomes.push({
        result: outcomes.length === unfit ? OUT_OF_MEMORY : failure,
        replayed: false,
      });
    }
    return outcomes;
  }

  /** There may be millions, so the record holds only their number, and the refusal that ended them. */
  increment(increments: readonly BulkIncrement[], part: SequencedPart): Stopped {
    for (let applied = 0, runLength = MAX_TRANSACTION_OPS; applied < increments.length;) {
      const before = this.records.read(part);
      const progress = progressOf(part, before);
      if ('outcome' in progress) return { applied, cause: progress };
      applied = Math.max(applied, progress.done - part.offset);
      const refusal = progress.results.at(0) as IncrementRefused | undefined;
      if (refusal && applied < increments.length) return { applied, cause: refusal };
      const run = increments.slice(applied, applied + runLength).map(incrementOf);
      if (run.length === 0) break;

      const outcome = this.records.commit(
        before,
        (transaction) => {
          const results = this.apply(transaction, run, true);
          const cause = results.find((it) => this.state.keySpaces.isRefusal(it)) as
            IncrementRefused | undefined;
          const done = applied + results.length - (cause ? 1 : 0);
          const reached = { done: part.offset + done, results: cause ? [cause] : [] };
          const text = formatSessionRecord(part, reached);
          return { result: { outcome: 'applied', done, cause } as const, text };
        },
        run,
      );
      if (outcome.outcome === 'applied') {
        applied = outcome.done;
        if (outcome.cause) return { applied, cause: outcome.cause };
      } else if (lacksRoom(outcome) && run.length > 1) {
        runLength = 1;
      } else if (isFailure(outcome)) {
        return { applied, cause: outcome };
      }
    }
    return { applied: increments.length };
  }

  private apply(
    transaction: Transaction,
    operations: readonly Operation[],
    stopsAtRefusal: boolean,
  ): Result[] {
    const { keys, state } = this;
    const results: Result[] = [];
    for (let start = 0; start < operations.length; start += PREFETCH_GROUP) {
      const count = Math.min(PREFETCH_GROUP, operations.length - start);
      for (let i = 0; i < count; i++) keys[i].set(operations[start + i].key);
      prefetch(state.spaceOf(operations[start]).map.trie, keys, count);
      for (let i = 0; i < count; i++) {
        const operation = operations[start + i];
        const result = applyIn(transaction, state.spaceOf(operation), operation, keys[i]);
        results.push(result);
        if (stopsAtRefusal && state.keySpaces.isRefusal(result)) return results;
      }
    }
    return results;
  }
}
