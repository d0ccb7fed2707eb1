/**
 * Going through many keys a page at a time, for listings, rankings, clears, exports and saves.
 */
import { type Address, NONE } from '../../../memory/arena.js';
import type { Edit } from '../../../trie/edit.js';
import { Key } from '../../../trie/key.js';
import { loadKey } from '../../../trie/leaf.js';
import { compareKeys, type KeyBytes, keyBytesOf } from '../../../trie/ordered/page.js';
import { KeyGroup, type MergedRuns } from '../../../trie/ordered/runs.js';
import { positionBefore, walk } from '../../../trie/walk.js';
import { type SavedSpace, valueBytesOf } from '../../key-spaces.js';
import type { Failure } from '../../results.js';
import type { BadCursor, Cleared, KeySelection, Page } from '../../walks.js';
import { onlyKeyOf, type ReadWalkRequest, type WalkRequest, type WalkResult } from '../../walks.js';
import type { SharedState } from '../state/shared-state.js';
import type { NamedSpace } from '../state/space.js';
import { findSnapshot, formatCursor, parseCursor, type Progress } from './tokens.js';

// Together these hold one call to about a millisecond, unless a single value is larger.
const MAX_LEAVES_PER_CALL = 2048;
const MAX_ROOT_SLOTS_PER_CALL = 2 ** 18;
const MAX_BYTES_PER_CALL = 2 ** 20;

const BAD_CURSOR: BadCursor = { outcome: 'bad_cursor' };

/** Gives the item for `edit.current`, or nothing if that record is not to be shown. */
export type Describe<Item> = (edit: Edit) => Item | undefined;

/** Returns whether to go on. */
type Visit = (leaf: Address, key: Key) => boolean;
type PageEnd = Pick<Page<unknown>, 'cursor' | 'isInOrder'>;

interface KeyRange {
  from: KeyBytes;
  /** Not included. */
  to: KeyBytes | undefined;
}

/** Goes through a key space a page at a time, live or as a snapshot has it. */
export class Walker {
  private readonly state: SharedState;
  private readonly key: Key;
  private readonly groups = new Map<NamedSpace, KeyGroup>();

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
    const page = this.visitPage(request, (leaf, key) => {
      const record = snapshot ? map.recordAt(leaf, snapshot.stamp) : map.currentOf(leaf);
      if (record === NONE) return true;
      let item = describe(map.edit.begin(key, record, snapshot?.takenAtMs));
      // It looks expired, but its expiry may have been put off since the walk passed its slot.
      if (!snapshot && map.edit.sawExpiry) item = map.update(key, describe);
      if (item === undefined) return true;
      bytes += valueBytesOf(item);
      return items.push(item) < request.limit && bytes < MAX_BYTES_PER_CALL;
    });
    if (page === undefined) return BAD_CURSOR;
    if (snapshot && !snapshots.isOpen(snapshot)) return { outcome: 'snapshot_gone' };
    return { outcome: 'page', items, ...page };
  }

  /** `remove` runs unpinned, so that it can make room, and says whether the key had a value. */
  clear(request: WalkRequest, remove: (key: string) => boolean | Failure): Cleared | BadCursor {
    const keys: string[] = [];
    const page = this.visitPage(request, (_, key) => keys.push(key.toString()) < request.limit);
    if (page === undefined) return BAD_CURSOR;
    let deleted = 0;
    for (const key of keys) {
      const removed = remove(key);
      if (typeof removed === 'boolean') deleted += Number(removed);
      else {
        const start = request.cursor ?? formatCursor(this.runOf(request), notBegun());
        return { outcome: 'cleared', deleted, cursor: start, failure: removed };
      }
    }
    return { outcome: 'cleared', deleted, cursor: page.cursor };
  }

  /** Gives nothing for a bad cursor. */
  private visitPage(request: WalkRequest<SavedSpace>, visit: Visit): PageEnd | undefined {
    const { heap, byName, log } = this.state;
    const space = byName[request.space];
    const run = this.runOf(request);
    const progress =
      request.cursor === undefined ? notBegun() : parseCursor(request.cursor, run, space.rootSlots);
    if (progress === undefined) return undefined;

    const range = rangeOf(request, progress.after);
    const { matches } = request;
    const visitMatch: Visit = matches
      ? (leaf, key) => !matches(key.toString()) || visit(leaf, key)
      : visit;
    const isNarrow = range.from.byteLength > 0 || range.to !== undefined;
    const mayUseIndex = progress.position[0] < 0 && (isNarrow || request.prefersOrder);
    const only = onlyKeyOf(request);
    const { isAtEnd, isInOrder } = heap.pinned(() => {
      if (only !== undefined) {
        const leaf = space.map.trie.find(this.key.set(only));
        if (leaf !== NONE) visit(leaf, this.key);
        return { isAtEnd: true, isInOrder: false };
      }
      const keys = mayUseIndex ? space.index.open(range.from, range.to) : undefined;
      const isAtEnd = keys
        ? this.followIndex(space, keys, range, progress, visitMatch)
        : this.followTrie(space, range, progress, visitMatch);
      return { isAtEnd, isInOrder: keys !== undefined };
    });
    log?.sawAll();
    const cursor = isAtEnd ? null : formatCursor(run, progress);
    return isInOrder ? { cursor, isInOrder } : { cursor };
  }

  /** Moves `progress` along, and returns whether it got to the end. */
  private followIndex(
    space: NamedSpace,
    keys: MergedRuns,
    { to }: KeyRange,
    progress: Progress,
    visit: Visit,
  ): boolean {
    const { trie } = space.map;
    const group = this.groups.get(space) ?? new KeyGroup(trie, this.key);
    this.groups.set(space, group);
    let [visited, dead] = [0, 0];
    try {
      for (let count; (count = group.take(keys, to)) > 0;) {
        for (let i = 0; i < count; i++) {
          const key = group.keys[i];
          const leaf = trie.find(key);
          if (leaf === NONE) dead++;
          if ((leaf === NONE || visit(leaf, key)) && ++visited < MAX_LEAVES_PER_CALL) continue;
          progress.after = Buffer.from(key.bytes.subarray(0, key.byteLength));
          return false;
        }
      }
      return true;
    } finally {
      if (dead > 0) space.index.countDeadKeys(dead);
    }
  }

  private followTrie(
    { map, rootSlots }: NamedSpace,
    { from, to }: KeyRange,
    { position }: Progress,
    visit: Visit,
  ): boolean {
    const { key } = this;
    const { words } = this.state.heap;
    const end = Math.min(rootSlots, position[0] + 1 + MAX_ROOT_SLOTS_PER_CALL);
    let leaves = 0;
    const isAtEnd = walk(map.trie, position, end, key, (leaf) => {
      loadKey(words, leaf, key);
      const isInRange = compareKeys(key, from) >= 0 && (!to || compareKeys(key, to) < 0);
      return (!isInRange || visit(leaf, key)) && ++leaves < MAX_LEAVES_PER_CALL;
    });
    return isAtEnd && end === rootSlots;
  }

  private runOf({ space }: WalkRequest<SavedSpace>): string {
    return this.state.runId + space.slice(0, 2);
  }
}

function notBegun(): Progress {
  return { position: positionBefore(0), after: undefined };
}

/** What is left of a selection after the key `after`. */
function rangeOf({ prefix, from = '', to }: KeySelection, after: Buffer | undefined): KeyRange {
  const starts = [Buffer.from(prefix), Buffer.from(from)];
  if (after !== undefined) starts.push(Buffer.concat([after, Uint8Array.of(0)]));
  const ends = to === undefined ? [] : [Buffer.from(to)];
  // No byte of UTF-8 is 0xff.
  if (prefix !== '') ends.push(Buffer.concat([starts[0], Uint8Array.of(0xff)]));
  const end = ends.map(keyBytesOf).sort(compareKeys).at(0);
  return { from: starts.map(keyBytesOf).sort(compareKeys)[starts.length - 1], to: end };
}
