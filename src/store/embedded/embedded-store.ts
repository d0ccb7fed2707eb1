import { Key } from '../../trie/key.js';
import { type Operation, isCounterOperation } from '../operations.js';
import type { Result, ResultByOperation } from '../results.js';
import type { Store, StoreStats, StoreTotals } from '../store.js';
import { Cache } from './cache.js';
import { Counters } from './counters.js';
import { EntryRecords } from './entry-record.js';
import { Room } from './room.js';
import type { SharedState } from './shared-state.js';

/** The store in shared memory, as one thread uses it. */
export class EmbeddedStore implements Store {
  readonly state: SharedState;
  readonly room: Room;
  private readonly key: Key;
  private readonly counters: Counters;
  private readonly cache: Cache;

  constructor(state: SharedState) {
    this.state = state;
    this.room = new Room(state);
    this.key = new Key(state.hasher);
    this.counters = new Counters(state.arena, state.budget);
    this.cache = new Cache(new EntryRecords(state.arena), state.budget, state.serials);
  }

  execute<O extends Operation>(operation: O): ResultByOperation[O['op']] {
    const result = this.room.run(() => this.apply(operation));
    if (operation.op === 'cache.get') {
      this.state.totals[result.outcome === 'entry' ? 'hits' : 'misses'].add(1);
    }
    return result as ResultByOperation[O['op']];
  }

  stats(): StoreStats {
    const { counters, cache, budget, arena, totals } = this.state;
    const sums = Object.entries(totals).map(([name, tally]) => [name, tally.total()]);
    return {
      counters: counters.size(),
      entries: cache.size(),
      memory: { usedBytes: budget.usedBytes(), limitBytes: arena.words.buffer.byteLength },
      totals: Object.fromEntries(sums) as StoreTotals,
    };
  }

  private apply(operation: Operation): Result {
    const { state } = this;
    const key = this.key.set(operation.key);
    return isCounterOperation(operation)
      ? state.counters.map.update(key, (edit) => this.counters.decide(operation, edit))
      : state.cache.map.update(key, (edit) => this.cache.decide(operation, edit));
  }
}
