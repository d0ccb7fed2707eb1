import { type Address, type Arena, NONE } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import type { Clock } from '../../../trie/clock.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import { carveRoot, type Root } from '../../../trie/node.js';
import { type MapContext, type MapObserver, VersionedMap } from '../../../trie/versioned-map.js';
import type { Witness } from '../../../trie/versioned-map.js';
import { expiresAtMs } from '../records/record.js';
import { DueTable } from './due-table.js';
import type { LogClient } from './log/log-client.js';
import { carveUndoRows, SpaceStatistics } from './space-statistics.js';

/** The fixed tables of a key space, which have to be carved before the heap exists. */
export interface SpaceTables {
  readonly root: Root;
  readonly due: DueTable;
  readonly undoRows: readonly Address[];
}

export function carveSpace(arena: Arena, rootBits: number, startMs: number): SpaceTables {
  const root = carveRoot(arena, rootBits);
  return { root, due: new DueTable(arena, root, startMs), undoRows: carveUndoRows(arena) };
}

/** The one module that gives a space's records their meaning. */
export interface SpaceOwner extends Pick<MapObserver, 'committed' | 'superseding'> {
  /** Takes out a record that has expired, or puts its expiry off if it is still needed. */
  remove(edit: Edit): void;
  /** How much of a record is held only for the moment. Records of one shape must agree on it. */
  transientBytes(record: Address): number;
}

/** For records that leave nothing behind. */
export const PLAIN_OWNER: SpaceOwner = {
  committed() {},
  superseding() {},
  transientBytes: () => 0,
  remove(edit) {
    edit.next = NONE;
  },
};

/** One key space: a map, its statistics, and its way into the write log. */
export class Space implements MapObserver {
  readonly map: VersionedMap;
  readonly due: DueTable;
  readonly rootSlots: number;
  readonly statistics: SpaceStatistics;
  /** Set once, by the owner, which cannot exist before the space does. */
  owner = PLAIN_OWNER;
  private readonly arena: Arena;
  private readonly now: Clock;
  private readonly log: LogClient | undefined;
  private readonly logIndex: number;

  /** `logIndex` is its place in `LOGGED_SPACES`. Without `log`, nothing of it reaches the disk. */
  constructor(tables: SpaceTables, context: MapContext, log?: LogClient, logIndex = 0) {
    this.map = new VersionedMap(tables.root, context, this);
    this.due = tables.due;
    this.rootSlots = 2 ** tables.root.bits;
    this.arena = context.heap.arena;
    this.now = context.now;
    this.statistics = new SpaceStatistics(this.arena, tables.undoRows);
    this.log = log;
    this.logIndex = logIndex;
  }

  /** Keys with a value, including those that have expired and are not yet swept. */
  size(): number {
    return Math.max(0, this.statistics.values.total());
  }

  /** Records, their history and the trie's nodes. */
  usedBytes(): number {
    return this.map.account.liveBytes() + this.map.trie.account.liveBytes();
  }

  recordBytes(): number {
    return this.statistics.recordBytes.total();
  }

  /** What is held only for the sake of snapshots. */
  historyBytes(): number {
    return this.map.account.liveBytes() - this.recordBytes();
  }

  saw(key: Key): void {
    this.log?.saw(key.hash);
  }

  preparing(key: Key, before: Address, after: Address, witness: Witness, isLogged: boolean): void {
    const { statistics, owner } = this;
    if (isLogged) this.log?.append(this.logIndex, key, footprintWords(this.arena.words, after));
    if (statistics.areAlike(before, after)) return;
    const transientGrowth = owner.transientBytes(after) - owner.transientBytes(before);
    statistics.count(before, after, transientGrowth, witness);
  }

  decided(tookEffect: boolean): void {
    this.statistics.decided(tookEffect);
    this.log?.finish();
  }

  committed(key: Key, before: Address, after: Address): void {
    const expiryMs = after === NONE ? Infinity : expiresAtMs(this.arena, after);
    if (expiryMs !== Infinity) this.due.note(key.hash, expiryMs);
    this.owner.committed(key, before, after);
  }

  superseding(key: Key): void {
    this.owner.superseding(key);
  }

  leftChange(key: Key, isForCut = false): void {
    // The sweeper would visit hundreds of keys to find this one, which the next cut has in hand.
    if (isForCut && this.log?.control.keepsLog) return;
    this.due.note(key.hash, this.now() + 1);
  }
}
