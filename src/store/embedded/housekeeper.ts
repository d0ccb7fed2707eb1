import type { SharedState } from './state/shared-state.js';
import type { Sweeper } from './eviction/sweeper.js';

type HousekeeperState = Pick<SharedState, 'clock' | 'now' | 'snapshots' | 'heap' | 'log'>;

const SLICE_MS = 2;
const IDLE_PAUSE_MS = 100;
/** With work left over: a tenth of a core while sweeping finds little, half while it finds much. */
const SLOW_PAUSE_MS = 18;
const FAST_PAUSE_MS = 2;
const PRODUCTIVE_SHARE = 1 / 4;

/** Frees what expires or is retired even when no request comes by, in short slices. */
export class Housekeeper {
  /** Told by how much the system's clock was set. */
  onClockStep: ((stepMs: number) => void) | undefined;
  private readonly state: HousekeeperState;
  private readonly sweepers: readonly Sweeper[];
  private timer: NodeJS.Timeout | undefined;

  constructor(state: HousekeeperState, sweepers: readonly Sweeper[]) {
    this.state = state;
    this.sweepers = sweepers;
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
    // Whole seconds, so that a region where keys keep expiring is swept once in each.
    const dueByMs = Math.floor(state.now() / 1000) * 1000;
    let pauseMs = IDLE_PAUSE_MS;
    for (const sweeper of this.sweepers) {
      const { visited, cleared } = sweeper;
      const deadline = performance.now() + sliceMs;
      if (sweeper.sweep(() => performance.now() >= deadline, dueByMs)) continue;
      const isProductive =
        sweeper.cleared - cleared >= (sweeper.visited - visited) * PRODUCTIVE_SHARE;
      pauseMs = Math.min(pauseMs, isProductive ? FAST_PAUSE_MS : SLOW_PAUSE_MS);
    }
    state.heap.reclaim();
    return pauseMs;
  }
}
