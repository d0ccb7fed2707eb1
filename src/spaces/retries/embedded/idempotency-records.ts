import { type Address, NONE } from '../../../memory/arena.js';
import { wordsFor } from '../../../memory/bytes.js';
import type { Transactor } from '../../../store/embedded/operations/transactor.js';
import { expiresAtMs, hasPassed } from '../../../store/embedded/records/record.js';
import { Records } from '../../../store/embedded/records/records.js';
import { createTextRecord, readTextRecord } from '../../../store/embedded/records/text-record.js';
import { loadTextStart, textBytesOf, textOf } from '../../../store/embedded/records/text-record.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import type { Keyless, Operation } from '../../../store/key-spaces.js';
import type { Sequenced } from '../../../store/operations.js';
import { type Failure, isFailure } from '../../../store/results.js';
import type { TextWriter } from '../../../text/text-writer.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import type { Transaction } from '../../../trie/transaction.js';
import { SEQUENCE_BYTES, sequenceOf, sessionRecordKey } from '../sessions.js';

const MAX_HEAP_SHARE = 1 / 2;
const FULL: Failure = { outcome: 'idempotency_full' };

const startWords = new Int32Array(wordsFor(SEQUENCE_BYTES));
const startBytes = new Uint8Array(startWords.buffer);

/** A repeat of the request wrote the record first. Nothing changed; read it again. */
export const OVERTAKEN = { outcome: 'overtaken' } as const;

/** Without `text`, the work changes nothing. */
export interface Recorded<T> {
  result: T;
  text?: TextWriter;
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
  /** That of the request at hand, if it is in a session. */
  private sequence: number | undefined;
  /** The latest attempt had room for its work, and went on to write the record. */
  private hasReachedRecord = false;

  constructor(state: SharedState, transactor: Transactor) {
    this.state = state;
    this.space = state.byName.idempotency;
    this.transactor = transactor;
    this.key = new Key(state.hasher);
  }

  /**
   * The record under this key, or of this request's session. That of an earlier request counts as
   * none, which spares nearly every request decoding it. Also chooses the record that `commit` writes.
   */
  read(of: string | Sequenced): string | undefined {
    const isKey = typeof of === 'string';
    this.key.set(isKey ? of : sessionRecordKey(of));
    this.sequence = isKey ? undefined : of.sequence;
    return this.state.heap.pinned(() => this.space.map.update(this.key, this.readText));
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

  private readonly readText = (edit: Edit): string | undefined => {
    if (this.sequence !== undefined && edit.current !== NONE) {
      // Whether it has expired makes no difference, so neither this nor the commit reads the clock.
      loadTextStart(edit.account.words, edit.current, startWords);
      if (sequenceOf(startBytes) < this.sequence) return undefined;
    }
    return readTextRecord(edit);
  };

  private replace(
    transaction: Transaction,
    before: string | undefined,
    text: TextWriter | undefined,
  ): Failure | typeof OVERTAKEN | undefined {
    const { budget, heap, idempotencyTtlMs } = this.state;
    return transaction.update(this.space.map, this.key, (edit) => {
      if (this.readText(edit) !== before) return OVERTAKEN;
      if (text === undefined) return undefined;
      const oldBytes = edit.current === NONE ? 0 : textBytesOf(heap.words, edit.current);
      const growth = text.byteLength - oldBytes;
      if (growth > 0 && this.space.usedBytes() + growth > heap.capacityBytes * MAX_HEAP_SHARE)
        return FULL;
      edit.next = createTextRecord(edit, budget, text, edit.nowMs() + idempotencyTtlMs);
      return undefined;
    });
  }
}
