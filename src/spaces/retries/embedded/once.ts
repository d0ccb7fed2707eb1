import { AtomicBatches } from '../../../store/embedded/operations/atomic-batches.js';
import type { Retries } from '../../../store/embedded/operations/parts.js';
import type { Transactor } from '../../../store/embedded/operations/transactor.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { KeySpaces, Operation, Result } from '../../../store/key-spaces.js';
import type { Sequenced } from '../../../store/operations.js';
import type { OnceResult, TransactionResult } from '../../../store/store.js';
import type { TextWriter } from '../../../text/text-writer.js';
import { fingerprintOfBatch, fingerprintOfOne, formatIdempotencyRecord } from '../record.js';
import { idempotencyRecordKey, resultsToReplay } from '../record.js';
import { formatSessionRecord, progressOf } from '../sessions.js';
import { IdempotencyRecords } from './idempotency-records.js';
import { Sessions } from './sessions.js';

type Once = Sequenced | { idempotencyKey: string; fingerprint: string };

/** Runs a request at most once, by committing its record in the same transaction. */
export class OnceRunner implements Retries {
  private readonly keySpaces: KeySpaces;
  private readonly batches: AtomicBatches;
  private readonly records: IdempotencyRecords;
  readonly sessions: Sessions;

  constructor(state: SharedState, transactor: Transactor) {
    this.keySpaces = state.keySpaces;
    this.batches = new AtomicBatches(state, transactor);
    this.records = new IdempotencyRecords(state, transactor);
    this.sessions = new Sessions(state, this.records);
  }

  execute(operation: Operation, idempotencyKey: string): OnceResult {
    const fingerprint = fingerprintOfOne(operation, this.keySpaces);
    const outcome = this.run([operation], { idempotencyKey, fingerprint }, true);
    if (outcome.outcome === 'committed') {
      return { result: outcome.results[0], replayed: outcome.replayed };
    }
    return { result: outcome.outcome === 'aborted' ? outcome.cause : outcome, replayed: false };
  }

  transact(operations: readonly Operation[], once: string | Sequenced): TransactionResult {
    if (typeof once !== 'string') return this.run(operations, once, false);
    const fingerprint = fingerprintOfBatch(operations, this.keySpaces);
    return this.run(operations, { idempotencyKey: once, fingerprint }, false);
  }

  private run(operations: readonly Operation[], once: Once, needsKey: boolean): TransactionResult {
    const of =
      'session' in once ? once : idempotencyRecordKey(once.idempotencyKey, operations[0].key);
    // Lock-free: it goes round again only because the record was written, or has expired.
    for (;;) {
      const before = this.records.read(of);
      const first = before === undefined ? undefined : firstOutcome(once, before, this.keySpaces);
      if (first !== undefined) return first;
      let outcome = this.records.commit(
        before,
        (transaction) => {
          const result = this.batches.applyAll(transaction, operations, needsKey);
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
        const progress = { done: result.index, results: [result.cause] };
        outcome = this.records.commit(
          before,
          () => ({ result, text: formatSessionRecord(once, progress) }),
          [],
        );
      }
      if (outcome.outcome !== 'overtaken') return outcome;
    }
  }
}

/** `undefined` if the record holds no result. */
function firstOutcome(
  once: Once,
  text: string,
  keySpaces: KeySpaces,
): TransactionResult | undefined {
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
  return keySpaces.isRefusal(results[0])
    ? { outcome: 'aborted', index: done, cause: results[0] }
    : { outcome: 'committed', results: [...results], replayed: true };
}

function recordOf(once: Once, results: readonly Result[]): TextWriter {
  return 'session' in once
    ? formatSessionRecord(once, { done: results.length, results })
    : formatIdempotencyRecord(once.fingerprint, results);
}
