import { HeapFull } from '../../memory/heap.js';
import type { Failure } from '../results.js';
import { OverBudget, TooManyEntries } from './budget.js';
import { Evictor } from './eviction/evictor.js';
import type { SharedState } from './shared-state.js';
import { Sweeper } from './sweeper.js';

const OUT_OF_MEMORY: Failure = { outcome: 'out_of_memory' };
const BUSY: Failure = { outcome: 'busy' };

const MAX_ATTEMPTS = 64;
/** Longer than a preempted thread waits for its turn, and far shorter than a stuck one is given. */
const MAX_WAIT_FOR_READERS_MS = 250;
/** Making a little more room than was asked for spares the next writes the slow path. */
const SLACK_SHARE = 1 / 512;
const MAX_SLACK_BYTES = 64 * 1024;
/** History that cannot be evicted may push this much of the cache out before a snapshot goes. */
const MAX_HISTORY_SHARE = 1 / 4;
/** How long a writer sweeps before it evicts instead, if it can. */
const REGIONS_BEFORE_EVICTING = 2;

const sleepCell = new Int32Array(new SharedArrayBuffer(4));

/** Runs operations, and finds memory for those that run out. */
export class Room {
  readonly sweepers: readonly Sweeper[];
  private readonly state: SharedState;
  private readonly evictor: Evictor;
  private readonly slackBytes: number;
  private gaveUpAtEpoch: number | undefined;

  constructor(state: SharedState) {
    const { spaces, counters, cache, totals, budget } = state;
    this.state = state;
    this.sweepers = spaces.map((space) => {
      const isUsers = space === counters || space === cache;
      return new Sweeper(space, state, isUsers ? totals.expiries : undefined);
    });
    this.evictor = new Evictor(state);
    this.slackBytes = Math.min(budget.limitBytes * SLACK_SHARE, MAX_SLACK_BYTES);
  }

  /** Runs `work` pinned, again if need be. It must have changed nothing when it throws. */
  run<T>(work: () => T): T | Failure {
    for (let attempt = 0, misfits = 0; attempt < MAX_ATTEMPTS; attempt++) {
      let failure: Failure | undefined;
      try {
        return this.state.heap.pinned(work);
      } catch (error) {
        if (error instanceof TooManyEntries) failure = this.makeRoomForEntries(1);
        else if (error instanceof OverBudget) failure = this.makeRoom(error.wantedBytes);
        else if (error instanceof HeapFull) failure = this.findHoles(error.wantedBytes, misfits++);
        else throw error;
      }
      if (failure !== undefined) return failure;
    }
    return BUSY;
  }

  /** Also called with 0 after a write, since two threads can each take the last place. */
  makeRoomForEntries(wanted: number): Failure | undefined {
    const { cache, budget } = this.state;
    const fits = (): boolean => cache.size() + wanted <= budget.maxEntries;
    return fits() || this.evictor.evict(fits, true) ? undefined : OUT_OF_MEMORY;
  }

  private makeRoom(wantedBytes: number): Failure | undefined {
    const { budget, cache, leasedBytes } = this.state;
    const fits = (): boolean => budget.shortfallBytes(wantedBytes) <= 0;
    const isEnough = (): boolean => budget.shortfallBytes(wantedBytes + this.slackBytes) <= 0;
    const shortfallWithoutCache = (): number =>
      budget.shortfallBytes(wantedBytes) - cache.usedBytes() + Math.max(0, leasedBytes.total());

    let regions = REGIONS_BEFORE_EVICTING;
    this.sweep(() => isEnough() || (--regions <= 0 && shortfallWithoutCache() <= 0));
    // A snapshot goes only if that can help, and the cache is touched only if the write will fit.
    this.dropSnapshotsWhile((historyBytes) => {
      if (fits() || shortfallWithoutCache() > historyBytes) return false;
      return shortfallWithoutCache() > 0 || historyBytes > budget.limitBytes * MAX_HISTORY_SHARE;
    });
    if (shortfallWithoutCache() > 0) return OUT_OF_MEMORY;
    return this.evictor.evict(isEnough) || fits() ? undefined : OUT_OF_MEMORY;
  }

  /** The heap itself is out of holes: the reserve holds retired blocks, or history, or crumbs. */
  private findHoles(wantedBytes: number, misfits: number): Failure | undefined {
    const { budget } = this.state;
    if (misfits > 0 || budget.shortfallBytes(0) > 0) {
      const targetBytes = budget.usedBytes() - (wantedBytes + this.slackBytes) * 2 ** misfits;
      const isEnough = (): boolean =>
        budget.usedBytes() <= Math.min(targetBytes, budget.limitBytes);
      const mostHistoryBytes = budget.limitBytes * MAX_HISTORY_SHARE;
      this.dropSnapshotsWhile((historyBytes) => historyBytes > mostHistoryBytes);
      if (!this.evictor.evict(isEnough)) {
        this.sweep(isEnough);
        this.dropSnapshotsWhile((historyBytes) => historyBytes > this.slackBytes && !isEnough());
      }
    }
    return this.awaitReclaim() ? undefined : BUSY;
  }

  private dropSnapshotsWhile(isNeeded: (unevictableHistoryBytes: number) => boolean): void {
    const { snapshots, spaces, cache } = this.state;
    const unevictable = spaces.filter((space) => space !== cache);
    const historyBytes = (): number => unevictable.reduce((sum, s) => sum + s.historyBytes(), 0);
    // The first round drops none: the history may belong to snapshots that are already closed.
    for (let round = 0; isNeeded(historyBytes()); round++) {
      if (round > 0 && !snapshots.dropOldest()) return;
      for (const space of unevictable) space.due.makeAllDue();
      this.sweep(() => false);
    }
  }

  private sweep(isEnough: () => boolean): void {
    for (const sweeper of this.sweepers) if (!sweeper.sweep(isEnough)) return;
  }

  private awaitReclaim(): boolean {
    const { heap } = this.state;
    for (let waitedMs = 0; !heap.reclaim(); waitedMs++) {
      // One wait for each stall: after that, callers are told at once.
      const epoch = heap.epochs.epoch();
      if (waitedMs >= MAX_WAIT_FOR_READERS_MS) this.gaveUpAtEpoch = epoch;
      if (epoch === this.gaveUpAtEpoch) return false;
      Atomics.wait(sleepCell, 0, 0, 1);
    }
    return true;
  }
}
