import { Key } from '../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../trie/prefetch.js';
import type { CounterIncrement } from '../operations.js';
import type { StepRefused } from '../results.js';
import type { Stopped } from '../store.js';
import type { Counters } from './counters.js';
import type { Room } from './room.js';
import type { SharedState } from './shared-state.js';

/** Applies many increments in order, a group under one pin and one prefetch. */
export class BulkIncrements {
  private readonly state: SharedState;
  private readonly counters: Counters;
  private readonly room: Room;
  private readonly keys: readonly Key[];

  constructor(state: SharedState, counters: Counters, room: Room) {
    this.state = state;
    this.counters = counters;
    this.room = room;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(state.hasher));
  }

  apply(increments: readonly CounterIncrement[]): Stopped {
    const { map } = this.state.counters;
    const { keys, counters } = this;
    let applied = 0;
    // Run again after making room, it goes on from `applied`, so no increment is made twice.
    const applyGroup = (): StepRefused | undefined => {
      const count = Math.min(PREFETCH_GROUP, increments.length - applied);
      for (let i = 0; i < count; i++) keys[i].set(increments[applied + i].key);
      prefetch(map.trie, keys, count);
      for (let i = 0; i < count; i++, applied++) {
        const increment = increments[applied];
        const result = map.update(keys[i], (edit) => counters.increment(increment, edit));
        if (result.outcome !== 'counter') return result;
      }
      return undefined;
    };
    while (applied < increments.length) {
      const cause = this.room.run(applyGroup);
      if (cause !== undefined) return { applied, cause };
    }
    return { applied };
  }
}
