import { type Address, NONE } from '../../memory/arena.js';
import { HeapFull } from '../../memory/heap.js';
import { Key } from '../key.js';
import { loadKey } from '../leaf.js';
import { PREFETCH_GROUP, prefetchBelow } from '../prefetch.js';
import type { Trie } from '../trie.js';
import { positionBefore, walk } from '../walk.js';
import { IndexState, type KeyIndex } from './key-index.js';
import { planMerge, type Run } from './merge-plan.js';
import { keyCountOf, PageWriter } from './page.js';
import { KeyGroup, MergedRuns, RunReader } from './runs.js';

/** A query decodes half a page of each run before its first key. */
const PAGE_BYTES = 2048;
// Each of these holds a step to a millisecond or two.
const KEYS_PER_STEP = 8192;
const ROOT_SLOTS_PER_STEP = 2 ** 14;
/** With more runs than this, `planMerge` always finds work, and further pages wait. */
const MAX_IDLE_RUNS = 128;
/** After this many advances of the epoch, every operation that was under way before has ended. */
const GRACE_ADVANCES = 2;

interface Merge {
  inputs: { run: Run; reader: RunReader; pages: readonly Address[] }[];
  keys: MergedRuns;
  output: Run;
  dropsDeadKeys: boolean;
}

/**
 * Builds an index, and merges its pages into few, long runs. It belongs to one thread, which must
 * not die apart from the process. Every step ends with a whole index, so the work can stop anywhere.
 */
export class Merger {
  private readonly index: KeyIndex;
  private readonly trie: Trie;
  private readonly key: Key;
  private readonly group: KeyGroup;
  private readonly writer = new PageWriter(PAGE_BYTES);
  private runs: Run[] = [];
  /** The last is the one at work. A short merge goes ahead of a long one, so that pages never wait long. */
  private merges: Merge[] = [];
  private build: { epoch: number; advances: number; rootSlot: number } | undefined;
  /** Pages that the manifest still names, and the next one will not. */
  private spent: Address[] = [];
  private version = 0;

  constructor(index: KeyIndex, trie: Trie, key: Key) {
    this.index = index;
    this.trie = trie;
    this.key = key;
    this.group = new KeyGroup(trie, key);
  }

  /** A key counts once for each run that has it. */
  get keyCount(): number {
    return this.runs.reduce((sum, run) => sum + run.keyCount, 0);
  }

  get isMerging(): boolean {
    return this.merges.length > 0;
  }

  /** Call when the index is off. From now on writers note their keys, and steps find the rest. */
  begin(): void {
    const { epochs } = this.index.account.heap;
    this.free();
    this.index.beginTenure();
    this.index.advance(IndexState.off, IndexState.building);
    this.build = { epoch: epochs.epoch(), advances: 0, rootSlot: 0 };
  }

  /** Call when the index is off. The caller is not pinned. */
  free(): void {
    const { index } = this;
    index.beginTenure();
    index.account.heap.pinned(() => {
      const taken = this.adoptPages(Infinity);
      this.spent = this.spent.concat(...this.runs.map((run) => run.pages));
      this.runs = [];
      this.merges = [];
      this.build = undefined;
      this.publish(taken);
    });
    index.endTenure();
  }

  /** Merges all runs into one, without the keys that are gone. Call while it is not merging. */
  purge(): void {
    this.index.account.heap.pinned(() => this.startMerge(this.runs, true));
  }

  /**
   * Does a little work, which takes about `maxBytes` of the heap at most, and returns whether it found
   * any. With `isQuiet`, it also merges runs that it would leave while keys keep coming. The caller
   * is not pinned.
   */
  step(maxBytes: number, isQuiet: boolean): boolean {
    const { index } = this;
    const mayWalk = this.hasGraceEnded();
    try {
      return index.account.heap.pinned(() => {
        const free = this.runs.filter((run) => !run.isMerging);
        const taken = this.adoptPages(MAX_IDLE_RUNS - free.length);
        const inputs = planMerge(free, isQuiet && !this.isMerging && this.build === undefined);
        const current = this.merges.at(-1)?.inputs.map(({ run }) => run);
        if (inputs && (!current || 2 * keysOf(inputs) < keysOf(current))) this.startMerge(inputs);
        const hasWork = this.isMerging || taken.some((count) => count > 0);
        try {
          if (this.isMerging) this.mergeSome(maxBytes);
          else if (mayWalk) this.walkSome(maxBytes);
          if (hasWork) this.publish(taken);
        } catch (error) {
          index.turnOff();
          // The runs own these pages now, and `free` must not find them twice.
          this.release(taken);
          throw error;
        }
        return hasWork || mayWalk;
      });
    } catch (error) {
      if (!(error instanceof HeapFull)) throw error;
      this.free();
      return false;
    }
  }

  /** A writer that saw the index off has noted nothing, so the walk must come after its write. */
  private hasGraceEnded(): boolean {
    const { build } = this;
    const { epochs } = this.index.account.heap;
    while (build && build.advances < GRACE_ADVANCES) {
      if (epochs.epoch() === build.epoch && !epochs.advance()) return false;
      build.epoch = epochs.epoch();
      build.advances++;
    }
    return build !== undefined;
  }

  /** Notes the keys of some root slots, as if this thread had created them. */
  private walkSome(maxBytes: number): void {
    const { index, trie, key } = this;
    const build = this.build as { rootSlot: number };
    const rootSlots = 2 ** trie.root.bits;
    const end = Math.min(rootSlots, build.rootSlot + ROOT_SLOTS_PER_STEP);
    let [keys, bytes] = [0, 0];
    const note = (leaf: Address): boolean => {
      index.note(loadKey(trie.account.words, leaf, key));
      keys++;
      bytes += key.byteLength;
      return true;
    };
    while (build.rootSlot < end && keys < KEYS_PER_STEP / 2 && bytes < maxBytes) {
      const first = build.rootSlot;
      build.rootSlot = Math.min(end, first + PREFETCH_GROUP);
      prefetchBelow(
        trie,
        Array.from({ length: build.rootSlot - first }, (_, i) => first + i),
      );
      walk(trie, positionBefore(first), build.rootSlot, key, note);
    }
    if (build.rootSlot < rootSlots) return;
    this.build = undefined;
    index.advance(IndexState.building, IndexState.ready);
  }

  /** Makes a run of each waiting page, and gives how many it took from each thread. */
  private adoptPages(room: number): number[] {
    const { newKeys, account } = this.index;
    // Each thread gets a share of the room, so that none is left waiting.
    const waiting = newKeys.map((it) => it.waitingPages(Math.max(0, room)));
    const share = room / Math.max(1, waiting.filter((pages) => pages.length > 0).length);
    return waiting.map((pages) => {
      const taken = pages.slice(0, Math.ceil(share));
      for (const page of taken) {
        const keyCount = keyCountOf(account.words, page);
        this.runs.push({ pages: [page], keyCount, isMerging: false });
      }
      return taken.length;
    });
  }

  private startMerge(runs: readonly Run[], dropsDeadKeys = false): void {
    const inputs = runs.map((run) => {
      const pages = [...run.pages];
      const reader = new RunReader(this.index.account.words, pages);
      run.isMerging = true;
      return { run, reader, pages };
    });
    const keys = new MergedRuns(inputs.map(({ reader }) => reader).filter((it) => it.next()));
    const output: Run = { pages: [], keyCount: 0, isMerging: true };
    this.runs.push(output);
    this.merges.push({ inputs, keys, output, dropsDeadKeys });
  }

  private mergeSome(maxBytes: number): void {
    const { writer, group, trie } = this;
    const { account } = this.index;
    const { inputs, keys, output, dropsDeadKeys } = this.merges.at(-1) as Merge;
    let [keyCount, bytes] = [0, 0];
    const endPage = (): void => {
      if (writer.keyCount > 0) output.pages.push(writer.store(account));
      output.keyCount += writer.keyCount;
      bytes += writer.byteCount;
      writer.clear();
    };
    writer.clear();
    for (let least; keyCount < KEYS_PER_STEP && bytes < maxBytes && (least = keys.least);) {
      if (dropsDeadKeys) {
        // A key that is created from now on is noted again, and that note is in none of these runs.
        for (const key of group.keys.slice(0, group.take(keys))) {
          if (trie.find(key) !== NONE) writer.add(key.bytes, 0, key.byteLength);
          if (writer.byteCount >= PAGE_BYTES) endPage();
          keyCount += 2;
        }
      } else {
        writer.add(least.bytes, 0, least.byteLength);
        if (writer.byteCount >= PAGE_BYTES) endPage();
        keys.dropLeast();
        keyCount++;
      }
    }
    endPage();

    for (const { run, reader, pages } of inputs) {
      const leftPages = Math.max(0, pages.length - reader.pageIndex);
      for (const page of run.pages.splice(0, run.pages.length - leftPages)) {
        run.keyCount -= keyCountOf(account.words, page);
        this.spent.push(page);
      }
    }
    if (keys.least !== undefined) return;
    this.merges.pop();
    output.isMerging = false;
    this.runs = this.runs.filter((run) => run.pages.length > 0 || this.isOutput(run));
  }

  private isOutput(run: Run): boolean {
    return this.merges.some(({ output }) => output === run);
  }

  private publish(taken: number[]): void {
    const { index } = this;
    const runs = this.runs.map((run) => run.pages).filter((pages) => pages.length > 0);
    index.publish(runs, (this.version = (this.version % (2 ** 31 - 1)) + 1));
    this.release(taken);
    for (const page of this.spent.splice(0)) index.account.retire(page);
  }

  private release(taken: readonly number[]): void {
    taken.forEach((count, thread) => count > 0 && this.index.newKeys[thread].release(count));
  }
}

function keysOf(runs: readonly Run[]): number {
  return runs.reduce((sum, run) => sum + run.keyCount, 0);
}
