/**
 * Going through many keys a page at a time, for listings, rankings, clears, exports and saves.
 */
import { type Address, NONE } from '../../../memory/arena.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { loadKey } from '../../../trie/leaf.js';
import { type Position, positionBefore, walk } from '../../../trie/walk.js';
import { type SavedSpace, valueBytesOf } from '../../key-spaces.js';
import type { Failure } from '../../results.js';
import type { BadCursor, Cleared, ReadWalkRequest, WalkRequest, WalkResult } from '../../walks.js';
import type { SharedState } from '../state/shared-state.js';
import { findSnapshot, formatCursor, parseCursor } from './tokens.js';

// Together these hold one call to about a millisecond, unless a single value is larger.
const MAX_LEAVES_PER_CALL = 2048;
const MAX_ROOT_SLOTS_PER_CALL = 2 ** 18;
const MAX_BYTES_PER_CALL = 2 ** 20;

const BAD_CURSOR: BadCursor = { outcome: 'bad_cursor' };

/** Gives the item for `edit.current`, or nothing if that record is not to be shown. */
export type Describe<Item> = (edit: Edit) => Item | undefined;

/** Goes through a key space a page at a time, live or as a snapshot has it. */
export class Walker {
  private readonly state: SharedState;
  private readonly key: Key;

  constructor(state: SharedState) {
    this.state = state;
    this.key = new Key(state.hasher);
  }

  read<Item extends object>(
    request: ReadWalkRequest<SavedSpace>,
    describe: Describe<Item>,
  ): WalkResult<Item> {
    const { snapshots } = this.state;
    const { map } = this.state.byName[request.space];
    const id = request.snapshot;
    const snapshot = id === undefined ? undefined : findSnapshot(snapshots, id);
    if (id !== undefined && snapshot === undefined) return { outcome: 'snapshot_gone' };

    const items: Item[] = [];
    let bytes = 0;
    const cursor = this.visitPage(request, (leaf) => {
      const record = snapshot ? map.recordAt(leaf, snapshot.stamp) : map.currentOf(leaf);
      if (record === NONE) return true;
      let item = describe(map.edit.begin(this.key, record, snapshot?.takenAtMs));
      // It looks expired, but its expiry may have been put off since the walk passed its slot.
      if (!snapshot && map.edit.sawExpiry) item = map.update(this.key, describe);
      if (item === undefined) return true;
      bytes += valueBytesOf(item);
      return items.push(item) < request.limit && bytes < MAX_BYTES_PER_CALL;
    });
    if (cursor === undefined) return BAD_CURSOR;
    if (snapshot && !snapshots.isOpen(snapshot)) return { outcome: 'snapshot_gone' };
    return { outcome: 'page', items, cursor };
  }

  /** `remove` runs unpinned, so that it can make room, and says whether the key had a value. */
  clear(request: WalkRequest, remove: (key: string) => boolean | Failure): Cleared | BadCursor {
    const keys: string[] = [];
    const cursor = this.visitPage(request, () => keys.push(this.key.toString()) < request.limit);
    if (cursor === undefined) return BAD_CURSOR;
    let deleted = 0;
    for (const key of keys) {
      const removed = remove(key);
      if (typeof removed === 'boolean') deleted += Number(removed);
      else {
        const start = request.cursor ?? formatCursor(this.runOf(request), positionBefore(0));
        return { outcome: 'cleared', deleted, cursor: start, failure: removed };
      }
    }
    return { outcome: 'cleared', deleted, cursor };
  }

  /** `visit` finds the leaf's key in `this.key`. Returns the next cursor; nothing for a bad one. */
  private visitPage(
    request: WalkRequest<SavedSpace>,
    visit: (leaf: Address) => boolean,
  ): string | null | undefined {
    const { heap } = this.state;
    const { map, rootSlots } = this.state.byName[request.space];
    const position = this.startOf(request);
    if (position === undefined) return undefined;

    const prefix = Buffer.from(request.prefix);
    const end = Math.min(rootSlots, position[0] + 1 + MAX_ROOT_SLOTS_PER_CALL);
    let leaves = 0;
    const isAtEnd = heap.pinned(() =>
      walk(map.trie, position, end, this.key, (leaf) => {
        const matches = loadKey(heap.words, leaf, this.key).startsWith(prefix);
        return (!matches || visit(leaf)) && ++leaves < MAX_LEAVES_PER_CALL;
      }),
    );
    this.state.log?.sawAll();
    return isAtEnd && end === rootSlots ? null : formatCursor(this.runOf(request), position);
  }

  private startOf(request: WalkRequest<SavedSpace>): Position | undefined {
    if (request.cursor === undefined) return positionBefore(0);
    return parseCursor(
      request.cursor,
      this.runOf(request),
      this.state.byName[request.space].rootSlots,
    );
  }

  private runOf({ space }: WalkRequest<SavedSpace>): string {
    return this.state.runId + space.slice(0, 2);
  }
}
