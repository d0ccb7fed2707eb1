import { HeapFull } from '../../../memory/heap.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import { type Result, valueBytesOf } from '../../key-spaces.js';
import type { BulkOperation, OnceResult } from '../../store.js';
import type { SharedState } from '../state/shared-state.js';

/** A call that has read this much returns, so that its caller can let other requests in. */
const MAX_BYTES_PER_CALL = 2 ** 20;

const REPLY_TOO_LARGE: OnceResult = { result: { outcome: 'reply_too_large' }, replayed: false };

/** The way for an operation that cannot share its group's pin. `key` is the operation's. */
type RunAlone = (operation: BulkOperation, key: Key) => OnceResult;

/** Runs many operations in order, fetching the paths of a group of keys ahead of their turn. */
export class Bulk {
  private readonly state: SharedState;
  private readonly runAlone: RunAlone;
  private readonly keys: readonly Key[];

  constructor(state: SharedState, runAlone: RunAlone) {
    this.state = state;
    this.runAlone = runAlone;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(state.hasher));
  }

  execute(operations: readonly BulkOperation[], roomBytes: number): OnceResult[] {
    const outcomes: OnceResult[] = [];
    let readBytes = 0;
    for (let start = 0; start < operations.length; start += PREFETCH_GROUP) {
      const group = operations.slice(start, start + PREFETCH_GROUP);
      this.state.heap.pinned(() => this.beginGroup(group, outcomes));
      for (let i = outcomes.length - start; i < group.length; i++) {
        const isTooMuch =
          readBytes > roomBytes && this.state.keySpaces.traitsOf(group[i]).readsValue;
        const outcome = isTooMuch ? REPLY_TOO_LARGE : this.runAlone(group[i], this.keys[i]);
        outcomes.push(outcome);
        readBytes += valueBytesOf(outcome.result);
        // One that is run again once the disk has caught up must not be overtaken by the rest.
        if (readBytes > MAX_BYTES_PER_CALL || outcome.result.outcome === 'disk_behind')
          return outcomes;
      }
    }
    return outcomes;
  }

  /** Sets `keys`, and runs as many operations as need no more than the pin that the caller holds. */
  private beginGroup(group: readonly BulkOperation[], outcomes: OnceResult[]): void {
    const { keys, state } = this;
    for (let i = 0; i < group.length; i++) keys[i].set(group[i].key);
    // Most batches keep to one key space, and a wrong guess costs only time.
    const space = state.spaceOf(group[0]);
    const { map, records } = space;
    prefetch(map.trie, keys, group.length);
    if (space === state.evictable) return;

    let operation = group[0];
    const decide = (edit: Edit): Result => records.decide(operation, edit);
    try {
      for (let i = 0; i < group.length; i++) {
        const isOfSpace = group[i].op === operation.op || state.spaceOf(group[i]) === space;
        operation = group[i];
        if (!isOfSpace || operation.idempotencyKey !== undefined) return;
        outcomes.push({ result: map.update(keys[i], decide), replayed: false });
      }
    } catch (error) {
      // That operation changed nothing. Run alone, it will have room made for it.
      if (!(error instanceof HeapFull)) throw error;
    }
  }
}
