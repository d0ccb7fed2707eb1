import { NONE } from '../../../memory/arena.js';
import { HeapFull } from '../../../memory/heap.js';
import type { ChangeFeed, Collected, CounterChange } from '../../../store/change-feed.js';
import type { MemoryPressure } from '../../../store/embedded/eviction/memory-pressure.js';
import { holdsValue } from '../../../store/embedded/records/record.js';
import type { DirtyKeys, DirtySlot } from '../../../store/embedded/state/dirty-keys.js';
import { isInGroups } from '../../../store/embedded/state/dirty-keys.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Failure } from '../../../store/results.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { loadKey } from '../../../trie/leaf.js';
import { PREFETCH_GROUP, prefetchBelow } from '../../../trie/prefetch.js';
import { positionBefore, walk } from '../../../trie/walk.js';
import { hasUnpublished, unpublishedOf } from './counter-record.js';
import type { Counters } from './counters.js';

/** About a third of a millisecond, for which requests wait if they share the core. */
const MAX_SLOTS_PER_CALL = 128;

interface Watched {
  key: string;
  hash: number;
}

/**
 * Takes the unpublished increments out of changed counters. Each is swapped for a record without them in
 * one CAS, so an increment lands wholly before the swap or wholly after. It runs on the supervisor,
 * which cannot die apart from the process.
 */
export class Collector implements ChangeFeed {
  private readonly state: SharedState;
  private readonly counters: Counters;
  private readonly pressure: MemoryPressure;
  private readonly key: Key;
  private readonly watchedBySlot = new Map<number, Watched[]>();

  constructor(state: SharedState, counters: Counters, pressure: MemoryPressure) {
    this.state = state;
    this.counters = counters;
    this.pressure = pressure;
    this.key = new Key(state.hasher);
  }

  collect(): Collected {
    return this.collectFrom(this.counters.changed);
  }

  collectRemoved(): Collected {
    return this.collectFrom(this.counters.removed);
  }

  watch(key: string): void {
    const { hash } = this.key.set(key);
    const slot = this.counters.changed.slotOf(hash);
    this.watchedBySlot.set(slot, this.othersWatched(slot, key).concat({ key, hash }));
  }

  unwatch(key: string): void {
    const slot = this.counters.changed.slotOf(this.key.set(key).hash);
    const others = this.othersWatched(slot, key);
    if (others.length > 0) this.watchedBySlot.set(slot, others);
    else this.watchedBySlot.delete(slot);
  }

  private othersWatched(slot: number, key: string): Watched[] {
    return this.watchedBySlot.get(slot)?.filter((watched) => watched.key !== key) ?? [];
  }

  private collectFrom(dirtyKeys: DirtyKeys): Collected {
    const { heap } = this.state;
    const { map } = this.counters.space;
    const changes: CounterChange[] = [];
    let failure: Failure | undefined;
    for (let slots = 0; slots < MAX_SLOTS_PER_CALL; slots += PREFETCH_GROUP) {
      const group = dirtyKeys.takeNext(PREFETCH_GROUP);
      const leftKeys: string[] = [];
      heap.pinned(() => {
        prefetchBelow(
          map.trie,
          group.map(({ slot }) => slot),
        );
        for (const marked of group) this.collectSlot(marked, changes, leftKeys);
      });
      for (const key of leftKeys) {
        const change = failure ?? this.pressure.run(() => map.update(this.key.set(key), this.take));
        // Without room for the swap the increments stay where they are, for the next pass.
        if ('outcome' in change) {
          failure = change;
          dirtyKeys.mark(this.key.set(key).hash);
        } else changes.push(change);
      }
      const isDone = group.length < PREFETCH_GROUP;
      if (failure !== undefined) return { changes, isDone, isPartial: true };
      if (isDone) return { changes, isDone };
    }
    return { changes, isDone: false };
  }

  /** Leaves the keys that need room made for them, and the watched ones that it did not meet. */
  private collectSlot(marked: DirtySlot, changes: CounterChange[], leftKeys: string[]): void {
    const { slot, groups } = marked;
    const { words } = this.state.heap;
    const { map } = this.counters.space;
    const firstChange = changes.length;
    walk(map.trie, positionBefore(slot), slot + 1, this.key, (leaf) => {
      if (!isInGroups(map.trie.hashOf(leaf), groups)) return true;
      try {
        changes.push(map.update(loadKey(words, leaf, this.key), this.take));
      } catch (error) {
        if (!(error instanceof HeapFull)) throw error;
        leftKeys.push(this.key.toString());
      }
      return true;
    });
    for (const { key, hash } of this.watchedBySlot.get(slot) ?? []) {
      if (!isInGroups(hash, groups) || leftKeys.includes(key)) continue;
      if (!changes.slice(firstChange).some((change) => change.key === key)) leftKeys.push(key);
    }
  }

  private readonly take = (edit: Edit): CounterChange => {
    const { arena, log } = this.state;
    const { current } = edit;
    const value = this.counters.read(edit)?.value;
    edit.isLogged = log?.control.logsUnpublished ?? false;
    if (!holdsValue(arena.words, current)) edit.next = NONE;
    else if (hasUnpublished(arena, current)) edit.next = this.counters.collected(edit);
    const { up, down } = unpublishedOf(arena, current);
    return { key: edit.key.toString(), up, down, value };
  };
}
