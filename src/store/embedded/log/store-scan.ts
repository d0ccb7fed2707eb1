import { NONE } from '../../../memory/arena.js';
import { Key } from '../../../trie/key.js';
import { loadKey } from '../../../trie/leaf.js';
import { PREFETCH_GROUP, prefetchBelow } from '../../../trie/prefetch.js';
import { type Position, positionBefore, walk } from '../../../trie/walk.js';
import type { SharedState } from '../state/shared-state.js';
import { readRecord, type RecordSink } from './record-reader.js';

/** Where most root slots are empty, a step covers this many, and fetches nothing ahead. */
const SPARSE_SLOTS_PER_STEP = 512;
const MAX_STEPS_PER_CALL = 64;

/** One of `count` equal ranges of the keys' hashes. Two shares have no slot of a trie in common. */
export interface Share {
  index: number;
  count: number;
}

/** Every trie's root has at least this many bits. */
const SHARE_BITS = 4;

/** Of 2 ** `bits` slots. */
function firstSlotOf({ index, count }: Share, bits: number): number {
  return Math.ceil((index * 2 ** SHARE_BITS) / count) * 2 ** (bits - SHARE_BITS);
}

export function isInShare(hash: number, { index, count }: Share): boolean {
  return ((hash >>> (32 - SHARE_BITS)) * count) >> SHARE_BITS === index;
}

/**
 * Reads every record as it is when the scan comes by. That is of no one instant, and holds no memory
 * back as a snapshot would. Together with the cuts taken meanwhile, it is of the last cut's instant.
 */
export class StoreScan {
  private readonly state: SharedState;
  private readonly key: Key;
  private readonly share: Share;
  private spaceIndex = 0;
  private position: Position | undefined;
  private isDense = false;

  constructor(state: SharedState, share: Share = { index: 0, count: 1 }) {
    this.share = share;
    this.state = state;
    this.key = new Key(state.hasher);
  }

  get isDone(): boolean {
    return this.spaceIndex === this.state.logged.length;
  }

  /** Goes on for a short while, and no further than the record that brings `sink` to `byteLength`. */
  readSome(sink: RecordSink, byteLength: number): void {
    for (let step = 0; step < MAX_STEPS_PER_CALL; step++) {
      if (this.isDone || sink.byteLength >= byteLength) return;
      this.state.heap.pinned(() => this.step(sink, byteLength));
    }
  }

  private step(sink: RecordSink, byteLength: number): void {
    const { state, key, share } = this;
    const space = state.logged[this.spaceIndex];
    const { map } = space;
    const { bits } = map.trie.root;
    const position = (this.position ??= positionBefore(firstSlotOf(share, bits)));
    const shareEnd = firstSlotOf({ index: share.index + 1, count: share.count }, bits);
    const first = position[0] + 1;
    const end = Math.min(shareEnd, first + (this.isDense ? PREFETCH_GROUP : SPARSE_SLOTS_PER_STEP));
    if (this.isDense) {
      prefetchBelow(
        map.trie,
        Array.from({ length: end - first }, (_, i) => first + i),
      );
    }
    let leaves = 0;
    const isAtEnd = walk(map.trie, position, end, key, (leaf) => {
      leaves++;
      const record = map.currentOf(leaf);
      if (record !== NONE)
        readRecord(state, space, loadKey(state.arena.words, leaf, key), record, sink);
      return sink.byteLength < byteLength;
    });
    this.isDense = leaves > position[0] - first;
    if (!isAtEnd || end < shareEnd) return;
    this.spaceIndex++;
    this.position = undefined;
  }
}
