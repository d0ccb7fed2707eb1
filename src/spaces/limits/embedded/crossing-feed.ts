import type { ChangeFeed, Collected, KeyCrossing } from '../../../store/change-feed.js';
import type { MemoryPressure } from '../../../store/embedded/eviction/memory-pressure.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { loadKey } from '../../../trie/leaf.js';
import { positionBefore, walk } from '../../../trie/walk.js';
import { hasCrossings } from './limit-record.js';
import { type Limits, ROOT_SLOTS_PER_MARK } from './limits.js';

/** A call ends after so many marks or crossings, since requests wait for it if they share the core. */
const MAX_MARKS_PER_CALL = 16;
const MAX_CROSSINGS_PER_CALL = 128;

type Pass = 'collect' | 'collectRemoved';

/** A feed that gathers the counters' changes in the caller's own turn. */
interface CounterFeed extends ChangeFeed {
  collect(): Collected;
  collectRemoved(): Collected;
}

/**
 * Begins each pass of the counters' feed by taking the crossings out of the limits' records, one CAS
 * for each key. The frequent pass does so too, so that a long interval lets none pile up in a key.
 */
export class CrossingFeed implements ChangeFeed {
  private readonly state: SharedState;
  private readonly limits: Limits;
  private readonly pressure: MemoryPressure;
  private readonly counters: CounterFeed;
  private readonly key: Key;
  private readonly begun = new Set<Pass>();
  /** The passes that have yet to get to the counters. They share one round of the marks. */
  private readonly waiting = new Set<Pass>();

  constructor(state: SharedState, limits: Limits, pressure: MemoryPressure, counters: CounterFeed) {
    this.state = state;
    this.limits = limits;
    this.pressure = pressure;
    this.counters = counters;
    this.key = new Key(state.hasher);
  }

  collect(): Collected {
    return this.continue('collect');
  }

  collectRemoved(): Collected {
    return this.continue('collectRemoved');
  }

  watch(key: string): void {
    this.counters.watch(key);
  }

  unwatch(key: string): void {
    this.counters.unwatch(key);
  }

  private continue(pass: Pass): Collected {
    const { begun, waiting } = this;
    if (!begun.has(pass)) waiting.add(pass);
    begun.add(pass);
    if (waiting.has(pass)) {
      const { crossings, isPartial } = this.takeSome();
      if (waiting.has(pass) || crossings.length > 0 || isPartial)
        return { changes: [], crossings, isDone: false, isPartial };
    }
    const collected = this.counters[pass]();
    if (collected.isDone) begun.delete(pass);
    return collected;
  }

  private takeSome(): { crossings: KeyCrossing[]; isPartial: boolean } {
    const { crossed, space } = this.limits;
    const crossings: KeyCrossing[] = [];
    let isPartial = false;
    for (let marks = 0; marks < MAX_MARKS_PER_CALL; marks++) {
      const marked = crossed.takeNext(1).at(0);
      if (marked === undefined) {
        this.waiting.clear();
        break;
      }
      for (const key of this.keysUnder(marked.slot)) {
        const taken = this.pressure.run(() => space.map.update(this.key.set(key), this.take));
        // Without room for the swap the crossings stay where they are, for the next pass.
        if ('outcome' in taken) {
          crossed.mark(this.key.set(key).hash);
          isPartial = true;
        } else crossings.push(...taken);
      }
      if (isPartial || crossings.length >= MAX_CROSSINGS_PER_CALL) break;
    }
    return { crossings, isPartial };
  }

  /** Only those that have crossings. */
  private keysUnder(mark: number): string[] {
    const { heap } = this.state;
    const { map } = this.limits.space;
    const first = mark * ROOT_SLOTS_PER_MARK;
    const keys: string[] = [];
    heap.pinned(() =>
      walk(map.trie, positionBefore(first), first + ROOT_SLOTS_PER_MARK, this.key, (leaf) => {
        if (hasCrossings(heap.words, map.currentOf(leaf)))
          keys.push(loadKey(heap.words, leaf, this.key).toString());
        return true;
      }),
    );
    return keys;
  }

  private readonly take = (edit: Edit): KeyCrossing[] => {
    edit.isLogged = this.state.log?.control.logsUnpublished ?? false;
    const key = edit.key.toString();
    return this.limits.takeCrossings(edit).map((crossing) => ({ ...crossing, key }));
  };
}
