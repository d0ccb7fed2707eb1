import { HeapFull } from '../../../memory/heap.js';
import type { CounterOperation, IncrementRefused } from '../../../spaces/counters/operations.js';
import { SPACES } from '../../../spaces/index.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import type { Operation, Result } from '../../key-spaces.js';
import type { BulkIncrement } from '../../operations.js';
import type { BulkOperation, OnceResult, Stopped } from '../../store.js';
import type { MemoryPressure } from '../eviction/memory-pressure.js';
import type { SharedState } from '../state/shared-state.js';
import type { Interpreter } from './interpreter.js';

type BulkState = Pick<SharedState, 'hasher' | 'heap' | 'counters'>;

/** A call that has read this much returns, so that its caller can let other requests in. */
const MAX_BYTES_PER_CALL = 2 ** 20;

const REPLY_TOO_LARGE: OnceResult = { result: { outcome: 'reply_too_large' }, replayed: false };

/** The way for an operation that cannot share its group's pin. */
interface SingleOperations {
  execute(operation: Operation, key: Key): Result;
  executeOnce(operation: Operation, idempotencyKey: string): OnceResult;
}

/** Runs many operations in order, fetching the paths of a group of keys ahead of their turn. */
export class Bulk {
  private readonly single: SingleOperations;
  private readonly interpreter: Interpreter;
  private readonly pressure: MemoryPressure;
  private readonly state: BulkState;
  private readonly keys: readonly Key[];

  constructor(
    state: BulkState,
    interpreter: Interpreter,
    pressure: MemoryPressure,
    single: SingleOperations,
  ) {
    this.state = state;
    this.interpreter = interpreter;
    this.pressure = pressure;
    this.single = single;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(state.hasher));
  }

  execute(operations: readonly BulkOperation[], roomBytes: number): OnceResult[] {
    const outcomes: OnceResult[] = [];
    let readBytes = 0;
    for (let start = 0; start < operations.length; start += PREFETCH_GROUP) {
      const group = operations.slice(start, start + PREFETCH_GROUP);
      this.state.heap.pinned(() => this.beginGroup(group, outcomes));
      for (let i = outcomes.length - start; i < group.length; i++) {
        const outcome = this.executeOne(group[i], this.keys[i], readBytes <= roomBytes);
        outcomes.push(outcome);
        if (outcome.result.outcome === 'entry') readBytes += outcome.result.value.length;
        // One that is run again once the disk has caught up must not be overtaken by the rest.
        if (readBytes > MAX_BYTES_PER_CALL || outcome.result.outcome === 'disk_behind')
          return outcomes;
      }
    }
    return outcomes;
  }

  /** A whole group shares one pin. */
  increment(increments: readonly BulkIncrement[]): Stopped {
    const { keys } = this;
    const { pressure, interpreter } = this;
    const { map } = this.state.counters;
    let applied = 0;
    const decide = (edit: Edit): IncrementRefused | undefined =>
      interpreter.counters.add(increments[applied].by, edit);
    // Run again after making room, it goes on from `applied`, so no increment applies twice.
    const applyGroup = (): IncrementRefused | undefined => {
      const count = Math.min(PREFETCH_GROUP, increments.length - applied);
      for (let i = 0; i < count; i++) {
        const { bytes, keyStart, keyEnd } = increments[applied + i];
        keys[i].setBytes(bytes, keyStart, keyEnd);
      }
      prefetch(map.trie, keys, count);
      for (let i = 0; i < count; i++, applied++) {
        const refusal = map.update(keys[i], decide);
        if (refusal !== undefined) return refusal;
      }
      return undefined;
    };
    while (applied < increments.length) {
      const cause = pressure.run(applyGroup);
      if (cause !== undefined) return { applied, cause };
    }
    return { applied };
  }

  private executeOne(operation: BulkOperation, key: Key, mayRead: boolean): OnceResult {
    if (operation.idempotencyKey !== undefined) {
      return this.single.executeOnce(operation as Operation, operation.idempotencyKey);
    }
    if (operation.op === 'cache.get' && !mayRead) return REPLY_TOO_LARGE;
    return { result: this.single.execute(operation, key), replayed: false };
  }

  /** Sets `keys`, and runs as many operations as need no more than the pin that the caller holds. */
  private beginGroup(group: readonly BulkOperation[], outcomes: OnceResult[]): void {
    const { keys } = this;
    const { interpreter } = this;
    for (let i = 0; i < group.length; i++) keys[i].set(group[i].key);
    // Most batches keep to one key space, and a wrong guess costs only time.
    prefetch(interpreter.spaceOf(group[0]).map.trie, keys, group.length);

    const { map } = this.state.counters;
    let counterOperation: CounterOperation;
    const decide = (edit: Edit): Result => interpreter.counters.decide(counterOperation, edit);
    try {
      for (let i = 0; i < group.length; i++) {
        const operation = group[i];
        if (
          SPACES.traitsOf(operation).space !== 'counters' ||
          operation.idempotencyKey !== undefined
        )
          return;
        counterOperation = operation as CounterOperation;
        outcomes.push({ result: map.update(keys[i], decide), replayed: false });
      }
    } catch (error) {
      // That operation changed nothing. Run alone, it will have room made for it.
      if (!(error instanceof HeapFull)) throw error;
    }
  }
}
