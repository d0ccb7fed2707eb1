import { type Address, type Arena, NONE } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import type { Clock } from '../../../trie/clock.js';
import type { Key } from '../../../trie/key.js';
import { carveRoot, type Root } from '../../../trie/node.js';
import type { KeyIndex } from '../../../trie/ordered/key-index.js';
import type { MapContext, MapObserver } from '../../../trie/versioned-map.js';
import { VersionedMap, type Witness } from '../../../trie/versioned-map.js';
import type { SavedSpace } from '../../key-spaces.js';
import { expiresAtMs } from '../records/record.js';
import type { Records } from '../records/records.js';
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

/** What the engine needs to know of a key space before it has its records. */
export interface SpaceTraits {
  /** Its keys are given up when memory is short. Exactly one space of the list says so. */
  isEvictable: boolean;
  /** Its keys count in the stats when they expire. */
  countsExpiries: boolean;
}

/** Who is told of a space's writes before they take effect. */
interface Watchers {
  index?: KeyIndex;
  /** Without it, nothing of the space reaches the disk. */
  log?: LogClient;
  /** The space's place among the logged ones. */
  logIndex?: number;
}

/** One key space: a map, its statistics, and its ways into the index and the write log. */
export class Space implements MapObserver {
  readonly map: VersionedMap;
  readonly due: DueTable;
  readonly rootSlots: number;
  readonly statistics: SpaceStatistics;
  readonly traits: SpaceTraits;
  /** Absent for the store's own notes. */
  records: Records | undefined;
  readonly index: KeyIndex | undefined;
  private readonly arena: Arena;
  private readonly now: Clock;
  private readonly log: LogClient | undefined;
  private readonly logIndex: number;

  constructor(
    tables: SpaceTables,
    traits: SpaceTraits,
    context: MapContext,
    { index, log, logIndex = 0 }: Watchers = {},
  ) {
    this.map = new VersionedMap(tables.root, context, this);
    this.due = tables.due;
    this.traits = traits;
    this.rootSlots = 2 ** tables.root.bits;
    this.arena = context.heap.arena;
    this.now = context.now;
    this.statistics = new SpaceStatistics(this.arena, tables.undoRows);
    this.index = index;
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
    const { statistics, records } = this;
    if (isLogged) this.log?.append(this.logIndex, key, footprintWords(this.arena.words, after));
    if (statistics.areAlike(before, after)) return;
    if (before === NONE) this.index?.note(key);
    const transientGrowth = records?.transientBytes
      ? records.transientBytes(after) - records.transientBytes(before)
      : 0;
    statistics.count(before, after, transientGrowth, witness);
  }

  decided(tookEffect: boolean): void {
    this.statistics.decided(tookEffect);
    this.log?.finish();
  }

  committed(key: Key, before: Address, after: Address): void {
    const expiryMs = after === NONE ? Infinity : expiresAtMs(this.arena, after);
    if (expiryMs !== Infinity) this.due.note(key.hash, expiryMs);
    this.records?.committed?.(key, before, after);
  }

  superseding(key: Key): void {
    this.records?.superseding?.(key);
  }

  leftChange(key: Key, isForCut = false): void {
    // The sweeper would visit hundreds of keys to find this one, which the next cut has in hand.
    if (isForCut && this.log?.control.keepsLog) return;
    this.due.note(key.hash, this.now() + 1);
  }
}

/** A space of the list, as against the store's own notes. */
export type NamedSpace = Space & {
  readonly name: SavedSpace;
  readonly records: Records;
  readonly index: KeyIndex;
};
