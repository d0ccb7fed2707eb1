import { HeapFull } from '../../../memory/heap.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import type { KeySpaces, SavedSpace } from '../../key-spaces.js';
import type { Failure } from '../../results.js';
import type { MemoryPressure } from '../eviction/memory-pressure.js';
import type { Loading, Stored } from '../records/records.js';
import { TooManyEntries } from '../state/budget.js';
import type { SharedState } from '../state/shared-state.js';
import { isInShare, type Share } from './store-scan.js';

/** What the disk says of one key. The key stays in the bytes that it was read as. */
export interface StoredRecord extends Stored {
  space: SavedSpace;
  bytes: Uint8Array;
  keyStart: number;
  keyEnd: number;
}

interface LoadedStore {
  state: SharedState;
  pressure: MemoryPressure;
}

/** Puts records from the disk into a store that no other thread uses, except to load another share. Later ones win. */
export class BulkLoader {
  readonly keySpaces: KeySpaces;
  private readonly store: LoadedStore;
  private readonly keys: readonly Key[];
  private readonly loading: Loading;
  private readonly evictionsBefore: number;
  private skipped = 0;

  /** `shiftMs` brings the records' times to the store's clock. */
  constructor(store: LoadedStore, shiftMs: number) {
    const { hasher, now, totals } = store.state;
    this.store = store;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(hasher));
    this.keySpaces = store.state.keySpaces;
    this.loading = { shiftMs, nowMs: now(), isAdmitted: false };
    this.evictionsBefore = totals.evictions.total();
  }

  /** Some entry that the disk has is not in the store. */
  get hasEvicted(): boolean {
    return this.skipped > 0 || this.store.state.totals.evictions.total() > this.evictionsBefore;
  }

  /** A cache entry that finds no room is passed over, as if evicted. Nothing else may be. */
  load(records: StoredRecord[]): Failure | undefined {
    const { keys } = this;
    const { state, pressure } = this.store;
    let applied = 0;
    let space = state.evictable;
    const decide = (edit: Edit): void => space.records.load(records[applied], this.loading, edit);
    // Run again after making room, it goes on from `applied`.
    const loadGroup = (): undefined => {
      const count = Math.min(PREFETCH_GROUP, records.length - applied);
      for (let i = 0; i < count; i++) {
        const { bytes, keyStart, keyEnd } = records[applied + i];
        keys[i].setBytes(bytes, keyStart, keyEnd);
      }
      prefetch(state.byName[records[applied].space].map.trie, keys, count);
      for (let i = 0; i < count; i++, applied++) {
        space = state.byName[records[applied].space];
        space.map.updateAlone(keys[i], decide);
      }
    };
    while (applied < records.length) {
      const failure = pressure.run(loadGroup);
      if (failure === undefined) continue;
      if (records[applied].space !== state.evictable.name || !records[applied].item) return failure;
      // An earlier value of the key must not stand in for it.
      records[applied].item = undefined;
      this.skipped++;
    }
    return pressure.trimEntries();
  }

  /**
   * Loads only the keys of `share`, while other threads load the rest. Making room would touch their
   * keys, so it gives up instead.
   */
  loadShare(records: StoredRecord[], share: Share): Failure | undefined {
    const { keys } = this;
    const { state } = this.store;
    const group: StoredRecord[] = [];
    let [next, applied] = [0, 0];
    const loading = { ...this.loading, isAdmitted: true };
    let space = state.evictable;
    const decide = (edit: Edit): void => space.records.load(group[applied], loading, edit);
    const loadGroup = (): void => {
      let count = 0;
      while (count < PREFETCH_GROUP && next < records.length) {
        const { bytes, keyStart, keyEnd } = (group[count] = records[next++]);
        if (isInShare(keys[count].setBytes(bytes, keyStart, keyEnd).hash, share)) count++;
      }
      // Once for each group: it reads what the other threads keep writing, which stalls them all.
      state.budget.admit(0);
      prefetch(state.byName[group[0].space].map.trie, keys, count);
      for (applied = 0; applied < count; applied++) {
        space = state.byName[group[applied].space];
        space.map.updateAlone(keys[applied], decide);
      }
    };
    const { isTight } = state.heap;
    state.heap.isTight = () => false;
    try {
      while (next < records.length) state.heap.pinned(loadGroup);
      return undefined;
    } catch (error) {
      if (error instanceof HeapFull || error instanceof TooManyEntries) return { outcome: 'busy' };
      throw error;
    } finally {
      state.heap.isTight = isTight;
    }
  }
}
