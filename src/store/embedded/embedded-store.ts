import { Key } from '../../trie/key.js';
import { isCounterOperation, isLeaseOperation, type Operation } from '../operations.js';
import type { Result, ResultByOperation } from '../results.js';
import type { LeaseEnd, Store, StoreStats, StoreTotals } from '../store.js';
import { Cache } from './cache.js';
import { Counters } from './counters.js';
import { LeaseWatcher } from './lease-watcher.js';
import { Leases } from './leases.js';
import { Room } from './room.js';
import type { SharedState } from './shared-state.js';

/** The store in shared memory, as one thread uses it. */
export class EmbeddedStore implements Store {
  readonly state: SharedState;
  readonly room: Room;
  private readonly key: Key;
  private readonly counters: Counters;
  private readonly cache: Cache;
  private readonly leases: Leases;
  private readonly watcher: LeaseWatcher;

  constructor(state: SharedState) {
    this.state = state;
    this.room = new Room(state);
    this.key = new Key(state.hasher);
    this.counters = new Counters(state.arena, state.budget);
    this.cache = new Cache(state);
    this.leases = new Leases(state, this.cache);
    this.watcher = new LeaseWatcher(state, this.cache, this.room);
  }

  execute<O extends Operation>(operation: O): ResultByOperation[O['op']] {
    if (operation.op === 'lease.release' && operation.note !== undefined) {
      this.watcher.leaveNote(operation.lease, operation.note);
    }
    const result = this.room.run(() => this.apply(operation));
    this.afterwards(operation, result);
    return result as ResultByOperation[O['op']];
  }

  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    return this.watcher.awaitEnd(key, lease, signal);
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
    const { counters, cache } = this.state;
    const key = this.key.set(operation.key);
    if (isCounterOperation(operation)) {
      return counters.map.update(key, (edit) => this.counters.decide(operation, edit));
    }
    return isLeaseOperation(operation)
      ? cache.map.update(key, (edit) => this.leases.decide(operation, edit))
      : cache.map.update(key, (edit) => this.cache.decide(operation, edit));
  }

  private afterwards({ op }: Operation, { outcome }: Result): void {
    const { hits, misses } = this.state.totals;
    if (outcome === 'entry') hits.add(1);
    else if (outcome === 'stored') this.room.makeRoomForEntries(0);
    else if (outcome === 'leased' || (op === 'cache.get' && outcome === 'absent')) misses.add(1);
  }
}
