import { Key } from '../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../trie/prefetch.js';
import { type CounterIncrement, isCounterOperation, type Operation } from '../operations.js';
import type { OnceResult, StepRefused } from '../results.js';
import type { BulkOperation, Stopped } from '../store.js';
import type { EmbeddedStore } from './embedded-store.js';
import type { SharedState } from './shared-state.js';

/** A call that has read this much returns, so that its caller can let other requests in. */
const MAX_BYTES_PER_CALL = 2 ** 20;

const REPLY_TOO_LARGE: OnceResult = { result: { outcome: 'reply_too_large' }, replayed: false };

/** Runs many operations in order, fetching the paths of a group of keys ahead of their turn. */
export class Bulk {
  private readonly state: SharedState;
  private readonly keys: readonly Key[];

  constructor(state: SharedState) {
    this.state = state;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(state.hasher));
  }

  execute(
    store: EmbeddedStore,
    operations: readonly BulkOperation[],
    roomBytes: number,
  ): OnceResult[] {
    const outcomes: OnceResult[] = [];
    let readBytes = 0;
    for (let index = 0; index < operations.length && readBytes <= MAX_BYTES_PER_CALL; index++) {
      const inGroup = index % PREFETCH_GROUP;
      if (inGroup === 0) this.state.heap.pinned(() => this.prepare(operations, index));
      const operation = operations[index];
      if (operation.op === 'counter.increment' && operation.idempotencyKey !== undefined) {
        outcomes.push(store.executeOnce(operation, operation.idempotencyKey));
      } else if (operation.op === 'cache.get' && readBytes > roomBytes) {
        outcomes.push(REPLY_TOO_LARGE);
      } else {
        const result = store.execute(operation, this.keys[inGroup]);
        if (result.outcome === 'entry') readBytes += result.value.length;
        outcomes.push({ result, replayed: false });
      }
    }
    return outcomes;
  }

  /** A whole group shares one pin. */
  increment({ room, rules }: EmbeddedStore, increments: readonly CounterIncrement[]): Stopped {
    const { map } = this.state.counters;
    let applied = 0;
    // Run again after making room, it goes on from `applied`, so no increment is made twice.
    const applyGroup = (): StepRefused | undefined => {
      const count = this.prepare(increments, applied);
      for (let i = 0; i < count; i++, applied++) {
        const increment = increments[applied];
        const result = map.update(this.keys[i], (edit) =>
          rules.counters.increment(increment, edit),
        );
        if (result.outcome !== 'counter') return result;
      }
      return undefined;
    };
    while (applied < increments.length) {
      const cause = room.run(applyGroup);
      if (cause !== undefined) return { applied, cause };
    }
    return { applied };
  }

  /** Sets `keys` to those of the group at `start`, and returns its size. */
  private prepare(operations: readonly Operation[], start: number): number {
    const count = Math.min(PREFETCH_GROUP, operations.length - start);
    for (let i = 0; i < count; i++) this.keys[i].set(operations[start + i].key);
    // Most batches keep to one key space, and a wrong guess costs only time.
    const { map } = isCounterOperation(operations[start]) ? this.state.counters : this.state.cache;
    prefetch(map.trie, this.keys, count);
    return count;
  }
}
