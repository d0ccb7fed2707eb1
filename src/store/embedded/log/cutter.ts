/**
 * The store's side of the write log. Writers note their keys in rings (`state/log/log-client.ts`). A cut
 * takes a snapshot and reads those keys from it, so each cut brings the disk to one instant. The
 * other files here copy the whole store for a save, load it back, and wake replies that wait.
 */
import { isChange } from '../../../trie/change.js';
import { Key } from '../../../trie/key.js';
import { prefetch, PREFETCH_GROUP } from '../../../trie/prefetch.js';
import type { KeyRing } from '../state/log/key-ring.js';
import type { LogControl } from '../state/log/log-control.js';
import type { SharedState } from '../state/shared-state.js';
import { DistinctKeys } from './distinct-keys.js';
import { readRecord, type RecordSink } from './record-reader.js';

/** Takes cuts, one at a time. For the log's thread only. */
export class Cutter {
  private readonly state: SharedState;
  private readonly control: LogControl;
  private readonly rings: readonly KeyRing[];
  private readonly distinct: DistinctKeys;
  private readonly keys: readonly Key[];
  private readonly finished: number[];
  private readonly heads: number[];
  private cut = 0;
  private stamp = 0;

  constructor(state: SharedState, control: LogControl) {
    this.state = state;
    this.control = control;
    this.rings = control.rings;
    this.distinct = new DistinctKeys(control.rings);
    this.keys = Array.from({ length: PREFETCH_GROUP }, () => new Key(state.hasher));
    this.finished = control.rings.map(() => 0);
    this.heads = control.rings.map(() => 0);
  }

  /**
   * Fixes the instant of the cut. A write that was finished before the snapshot is in it. One that
   * is in it had its key in a ring before the heads are read. Those in between stay for the next.
   */
  begin(): void {
    const { control, rings } = this;
    this.cut = control.beginCut();
    for (let i = 0; i < rings.length; i++) this.finished[i] = rings[i].finished();
    this.stamp = this.state.snapshots.takeCut();
    for (let i = 0; i < rings.length; i++) this.heads[i] = rings[i].head();
  }

  /** Hands each key of the cut to `sink` once, and ends the snapshot. */
  read(sink: RecordSink): void {
    const { distinct, rings, state } = this;
    distinct.clear();
    for (let i = 0; i < rings.length; i++) distinct.addAll(i, rings[i].tail(), this.heads[i]);
    const withHistory: number[] = [];
    try {
      for (let first = 0; first < distinct.count; first += PREFETCH_GROUP) {
        state.heap.pinned(() => this.readGroup(first, sink, withHistory));
      }
    } finally {
      state.snapshots.releaseCut(this.stamp);
    }
    for (const index of withHistory) state.heap.pinned(() => this.dropHistory(index));
  }

  /** In place of `read`, when nobody wants the records. */
  skip(): void {
    this.state.snapshots.releaseCut(this.stamp);
  }

  /** Call once the cut is on the disk. Gives the disk space that its finished writes were charged. */
  complete(): number {
    const { control, rings } = this;
    let chargeWords = 0;
    for (let i = 0; i < rings.length; i++) {
      const ring = rings[i];
      const finished = this.finished[i];
      for (let at = ring.tail(); at !== finished; at = ring.next(at)) {
        chargeWords += ring.chargeAt(at);
      }
      for (let at = finished; at !== this.heads[i]; at = ring.next(at)) {
        control.notePending(ring.hashAt(at), (this.cut + 1) | 0);
      }
      ring.releaseUpTo(finished);
    }
    control.endCut(this.cut);
    return chargeWords;
  }

  private readGroup(first: number, sink: RecordSink, withHistory: number[]): void {
    const { distinct, keys, state } = this;
    const count = Math.min(PREFETCH_GROUP, distinct.count - first);
    for (let i = 0; i < count; i++) distinct.loadKey(first + i, keys[i]);
    prefetch(state.logged[distinct.spaceOf(first)].map.trie, keys, count);
    for (let i = 0; i < count; i++) {
      const space = state.logged[distinct.spaceOf(first + i)];
      const { map } = space;
      const leaf = map.trie.find(keys[i]);
      if (isChange(state.arena.words, leaf)) withHistory.push(first + i);
      readRecord(state, space, keys[i], map.recordAt(leaf, this.stamp), sink);
    }
  }

  /** Writers leave what they kept for a cut to us, and not to the sweeper. */
  private dropHistory(index: number): void {
    const { distinct, state } = this;
    const key = distinct.loadKey(index, this.keys[0]);
    const space = state.logged[distinct.spaceOf(index)];
    if (!space.map.compactIfDecided(key)) space.leftChange(key);
  }
}
