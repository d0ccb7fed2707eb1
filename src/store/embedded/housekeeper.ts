import type { MemoryPressure } from './eviction/memory-pressure.js';
import type { Sweeper } from './eviction/sweeper.js';
import { TICK_MS } from './state/due-table.js';
import type { SharedState } from './state/shared-state.js';
import { Indexer } from './walks/indexer.js';

const SLICE_MS = 2;
const IDLE_PAUSE_MS = 100;
/** With work left over: a tenth of a core while sweeping finds little, half while it finds much. */
const SLOW_PAUSE_MS = 18;
const FAST_PAUSE_MS = 2;
/** Queries are slow until an index is built, and writers give it up if it falls far behind. */
const INDEXING_PAUSE_MS = 0;
const PRODUCTIVE_SHARE = 1 / 4;

/** Work that no request asks for, in short slices: freeing what has expired, and keeping the indexes. */
export class Housekeeper {
  /** Told by how much the system's clock was set. */
  onClockStep: ((stepMs: number) => void) | undefined;
  readonly indexers: readonly Indexer[];
  private readonly state: SharedState;
  private readonly sweepers: readonly Sweeper[];
  private timer: NodeJS.Timeout | undefined;

  constructor(state: SharedState, pressure: MemoryPressure) {
    this.state = state;
    this.sweepers = pressure.reclaimer.sweepers;
    this.indexers = state.logged.map((space) => new Indexer(state, pressure, space, space.index));
    pressure.indexes.freeHere = () => this.indexers.forEach((indexer) => indexer.freeIfOff());
  }

  start(pauseMs = IDLE_PAUSE_MS): void {
    this.timer = setTimeout(() => this.start(this.runSlice()), pauseMs).unref();
  }

  /** Returns whether it was running. */
  stop(): boolean {
    const { timer } = this;
    clearTimeout(timer);
    this.timer = undefined;
    return timer !== undefined;
  }

  /** Returns how long to pause before the next. */
  runSlice(sliceMs = SLICE_MS): number {
    const { state } = this;
    const stepMs = state.clock.catchUp();
    if (stepMs) this.onClockStep?.(stepMs);
    state.log?.control.wakeIfFlagged();
    state.snapshots.releaseExpired();
    const dueByMs = this.dueByMs();
    let pauseMs = IDLE_PAUSE_MS;
    for (const sweeper of this.sweepers) {
      const { visited, cleared } = sweeper;
      const deadline = performance.now() + sliceMs;
      if (sweeper.sweep(() => performance.now() >= deadline, dueByMs)) continue;
      const isProductive =
        sweeper.cleared - cleared >= (sweeper.visited - visited) * PRODUCTIVE_SHARE;
      pauseMs = Math.min(pauseMs, isProductive ? FAST_PAUSE_MS : SLOW_PAUSE_MS);
    }
    for (const indexer of this.indexers) {
      const deadline = performance.now() + sliceMs;
      if (indexer.run(() => performance.now() >= deadline)) pauseMs = INDEXING_PAUSE_MS;
    }
    state.heap.reclaim();
    return pauseMs;
  }

  /** Frees all that has expired, however long that takes. */
  sweepAll(): void {
    this.state.snapshots.releaseExpired();
    for (const sweeper of this.sweepers) sweeper.sweep(() => false, this.dueByMs());
  }

  private dueByMs(): number {
    const { now, testClock } = this.state;
    // What is due is rounded up to a tick, which a clock that stands still would never reach.
    if (testClock) return now() + TICK_MS;
    // Whole seconds, so that a region where keys keep expiring is swept once in each.
    return Math.floor(now() / 1000) * 1000;
  }
}
