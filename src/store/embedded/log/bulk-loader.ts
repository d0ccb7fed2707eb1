import { NONE } from '../../../memory/arena.js';
import { HeapFull } from '../../../memory/heap.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import type { Failure } from '../../results.js';
import type { MemoryPressure } from '../eviction/memory-pressure.js';
import { COUNTER_FIXED_WORDS, createCounter } from '../../../spaces/counters/embedded/counter-record.js';
import type { Unpublished } from '../../../spaces/counters/embedded/counter-record.js';
import { TooManyEntries } from '../state/budget.js';
import type { LoggedSpace } from '../state/log/log-control.js';
import type { SharedState } from '../state/shared-state.js';
import type { Items, KeylessItem } from '../walks/items.js';
import { isInShare, type Share } from './store-scan.js';

/** What the disk says of one key. The key stays in the bytes that it was read as. */
export interface StoredRecord {
  space: LoggedSpace;
  bytes: Uint8Array;
  keyStart: number;
  keyEnd: number;
  /** `undefined` for a removal. */
  item: KeylessItem | undefined;
  unpublished: Unpublished | undefined;
}

interface LoadedStore {
  state: SharedState;
  pressure: MemoryPressure;
  items: Items;
}

/** Puts records from the disk into a store that no other thread uses, except to load another share. Later ones win. */
export class BulkLoader {
  private readonly store: LoadedStore;
  private readonly keys: readonly Key[];
  private readonly shiftMs: number;
  private readonly nowMs: number;
  private readonly evictionsBefore: number;
  private skipped = 0;

  /** `shiftMs` brings the records' times to the store's clock. */
  constructor(store: LoadedStore, shiftMs: number) {
    const { hasher, now, totals } = store.state;
    this.store = store;
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(hasher));
    this.shiftMs = shiftMs;
    this.nowMs = now();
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
    const decide = (edit: Edit): void => this.restore(records[applied], edit);
    // Run again after making room, it goes on from `applied`.
    const loadGroup = (): undefined => {
      const count = Math.min(PREFETCH_GROUP, records.length - applied);
      for (let i = 0; i < count; i++) {
        const { bytes, keyStart, keyEnd } = records[applied + i];
        keys[i].setBytes(bytes, keyStart, keyEnd);
      }
      prefetch(state[records[applied].space].map.trie, keys, count);
      for (let i = 0; i < count; i++, applied++) {
        state[records[applied].space].map.updateAlone(keys[i], decide);
      }
    };
    while (applied < records.length) {
      const failure = pressure.run(loadGroup);
      if (failure === undefined) continue;
      if (records[applied].item?.kind !== 'entry') return failure;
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
    const decide = (edit: Edit): void => this.restore(group[applied], edit, true);
    const loadGroup = (): void => {
      let count = 0;
      while (count < PREFETCH_GROUP && next < records.length) {
        const { bytes, keyStart, keyEnd } = (group[count] = records[next++]);
        if (isInShare(keys[count].setBytes(bytes, keyStart, keyEnd).hash, share)) count++;
      }
      // Once for each group: it reads what the other threads keep writing, which stalls them all.
      state.budget.admit(0);
      prefetch(state[group[0].space].map.trie, keys, count);
      for (applied = 0; applied < count; applied++)
        state[group[applied].space].map.updateAlone(keys[applied], decide);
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

  private restore({ item, unpublished }: StoredRecord, edit: Edit, isAdmitted = false): void {
    if (item !== undefined && item.kind !== 'counter') {
      return this.store.items.restore(item, this.shiftMs, edit);
    }
    const expiryMs = (item?.expiresAtMs ?? Infinity) + this.shiftMs;
    if (item === undefined || expiryMs <= this.nowMs) {
      edit.next = unpublished ? createCounter(edit, undefined, Infinity, unpublished) : NONE;
      return;
    }
    const { budget } = this.store.state;
    if (edit.current === NONE && !isAdmitted)
      budget.admit(COUNTER_FIXED_WORDS + edit.key.wordCount);
    edit.next = createCounter(edit, item.value, expiryMs, unpublished);
  }
}
