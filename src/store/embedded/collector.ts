import { NONE } from '../../memory/arena.js';
import type { Edit } from '../../trie/edit.js';
import { Key } from '../../trie/key.js';
import { Leaf, loadKey } from '../../trie/leaf.js';
import { positionBefore, walk } from '../../trie/walk.js';
import type { ChangeFeed, Collected, CounterChange } from '../change-feed.js';
import { counterValue, createCounter, hasSteps, stepsOf } from './counter-record.js';
import type { Counters } from './counters.js';
import { isInGroups, type MarkedSlot, type Marks } from './marks.js';
import { expiresAtMs, holdsValue } from './record.js';
import type { Room } from './room.js';
import type { SharedState } from './shared-state.js';

/** About a third of a millisecond, for which requests wait if they share the core. */
const MAX_SLOTS_PER_CALL = 128;

/**
 * Takes the uncollected steps out of changed counters. Each is swapped for a record without them in
 * one CAS, so an increment lands wholly before the swap or wholly after. It runs on the supervisor,
 * which cannot die apart from the process.
 */
export class Collector implements ChangeFeed {
  private readonly state: SharedState;
  private readonly counters: Counters;
  private readonly room: Room;
  private readonly key: Key;
  private readonly watchedBySlot = new Map<number, Map<string, number>>();

  constructor(state: SharedState, counters: Counters, room: Room) {
    this.state = state;
    this.counters = counters;
    this.room = room;
    this.key = new Key(state.hasher);
  }

  collect(): Collected {
    return this.collectFrom(this.state.changed);
  }

  collectRemoved(): Collected {
    return this.collectFrom(this.state.removed);
  }

  watch(key: string): void {
    const { hash } = this.key.set(key);
    const slot = this.state.changed.slotOf(hash);
    const watched = this.watchedBySlot.get(slot) ?? new Map<string, number>();
    this.watchedBySlot.set(slot, watched.set(key, hash));
  }

  unwatch(key: string): void {
    const slot = this.state.changed.slotOf(this.key.set(key).hash);
    const watched = this.watchedBySlot.get(slot);
    if (watched?.delete(key) && watched.size === 0) this.watchedBySlot.delete(slot);
  }

  private collectFrom(marks: Marks): Collected {
    const changes: CounterChange[] = [];
    for (let slots = 0; slots < MAX_SLOTS_PER_CALL; slots++) {
      const marked = marks.takeNext();
      if (marked === undefined) return { changes, isDone: true };
      for (const key of this.keysIn(marked)) {
        const change = this.room.run(() =>
          this.state.counters.map.update(this.key.set(key), (edit) => this.take(key, edit)),
        );
        // Without room for the swap the steps stay where they are, for the next pass.
        if ('outcome' in change) marks.mark(this.key.set(key).hash);
        else changes.push(change);
      }
    }
    return { changes, isDone: false };
  }

  private keysIn({ slot, groups }: MarkedSlot): string[] {
    const { heap, counters } = this.state;
    const keys: string[] = [];
    heap.pinned(() =>
      walk(counters.map.trie, positionBefore(slot), slot + 1, this.key, (leaf) => {
        const isMarked = isInGroups(heap.words[leaf + Leaf.hash], groups);
        if (isMarked) keys.push(loadKey(heap.words, leaf, this.key).toString());
        return true;
      }),
    );
    for (const [key, hash] of this.watchedBySlot.get(slot) ?? []) {
      if (isInGroups(hash, groups) && !keys.includes(key)) keys.push(key);
    }
    return keys;
  }

  private take(key: string, edit: Edit): CounterChange {
    const { arena } = this.state;
    const { current } = edit;
    const value = this.counters.read(edit)?.value;
    if (!holdsValue(arena.words, current)) edit.next = NONE;
    else if (hasSteps(arena, current)) {
      const expiryMs = expiresAtMs(arena, current);
      edit.next = createCounter(edit, counterValue(arena, current), expiryMs, NONE, 0n);
    }
    const { up, down } = stepsOf(arena, current);
    return { key, up, down, value };
  }
}
