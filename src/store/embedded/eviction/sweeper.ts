import { type Address, NONE } from '../../../memory/arena.js';
import { HeapFull } from '../../../memory/heap.js';
import type { Tally } from '../../../memory/tally.js';
import { isChange } from '../../../trie/change.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { loadKey } from '../../../trie/leaf.js';
import type { MapContext } from '../../../trie/versioned-map.js';
import { positionBefore, walk } from '../../../trie/walk.js';
import { expiresAtMs, holdsValue } from '../records/record.js';
import type { Space } from '../state/space.js';

/** Clears one key space of expired records, and of history that no snapshot needs any more. */
export class Sweeper {
  /** Running totals of this thread, from which a caller can tell whether sweeping pays. */
  visited = 0;
  cleared = 0;
  private readonly space: Space;
  private readonly context: MapContext;
  private readonly expiries: Tally | undefined;
  private readonly key: Key;
  private nextRegion = 0;

  constructor(space: Space, context: MapContext, expiries?: Tally) {
    this.space = space;
    this.context = context;
    this.expiries = expiries;
    this.key = new Key(context.hasher);
  }

  /**
   * Sweeps the regions that are due, each at most once, until `isEnough` says so. Returns false if
   * it stopped early. The caller is not pinned.
   */
  sweep(isEnough: () => boolean, dueByMs?: number): boolean {
    const { due } = this.space;
    const nowMs = this.context.now();
    const byMs = dueByMs ?? nowMs;
    const sweepRange = (from: number, end: number): boolean => {
      for (let region = from; (region = due.nextDue(region, end, byMs)) < end; region++) {
        this.sweepRegion(region, nowMs);
        this.nextRegion = region + 1;
        if (isEnough()) return false;
      }
      return true;
    };
    const first = this.nextRegion;
    return sweepRange(first, due.regions) && sweepRange(0, first);
  }

  private sweepRegion(region: number, nowMs: number): void {
    const { due, map } = this.space;
    due.clear(region);
    const start = region * due.slotsPerRegion;
    this.context.heap.pinned(() =>
      walk(map.trie, positionBefore(start), start + due.slotsPerRegion, this.key, (leaf) => {
        this.visit(leaf, nowMs);
        return true;
      }),
    );
  }

  private visit(leaf: Address, nowMs: number): void {
    const { space, key } = this;
    const { arena, words } = this.context.heap;
    const record = space.map.currentOf(leaf);
    const expiryMs = record === NONE ? Infinity : expiresAtMs(arena, record);
    this.visited++;
    if (expiryMs > nowMs && expiryMs !== Infinity)
      space.due.note(space.map.trie.hashOf(leaf), expiryMs);
    if (expiryMs > nowMs && !isChange(words, leaf)) return;

    loadKey(words, leaf, key);
    try {
      if (expiryMs <= nowMs && space.map.update(key, this.removeIfExpired)) this.expiries?.add(1);
      if (space.map.compact(key)) this.cleared++;
      else space.leftChange(key);
    } catch (error) {
      if (!(error instanceof HeapFull)) throw error;
      space.leftChange(key);
    }
  }

  /** Returns whether a value went. The key may have been written again since the walk saw it. */
  private readonly removeIfExpired = (edit: Edit): boolean => {
    const { arena, words } = this.context.heap;
    if (edit.current === NONE || edit.isBefore(expiresAtMs(arena, edit.current))) return false;
    if (this.space.records) this.space.records.remove(edit);
    else edit.next = NONE;
    // Recovery sees for itself that the record has expired.
    edit.isLogged = false;
    return holdsValue(words, edit.current);
  };
}
