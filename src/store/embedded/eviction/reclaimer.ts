import type { Evictor } from '../../../spaces/cache/embedded/eviction/evictor.js';
import type { SharedState } from '../state/shared-state.js';
import { Sweeper } from './sweeper.js';
import type { MapContext } from '../../../trie/versioned-map.js';

export type ReclaimerState = MapContext &
  Pick<SharedState, 'totals' | 'counters' | 'cache' | 'spaces' | 'budget' | 'leasedBytes'>;

/** History that cannot be evicted may push this much of the cache out before a snapshot goes. */
const MAX_HISTORY_SHARE = 1 / 2;
/** A writer that could evict instead sweeps past this many keys, and more for each that it clears. */
const SWEEP_VISITS = { atLeast: 2048, perCleared: 16 } as const;
/** Having found nothing expired, writers do not look again for this long. */
const SWEEP_REST_MS = 10;
/** The search for expired leases walks the whole cache. */
const LEASE_SEARCH_REST_MS = 1000;

/** Memory to be had without evicting a live entry: expired keys, expired leases, and history. */
export class Reclaimer {
  readonly sweepers: readonly Sweeper[];
  private readonly state: ReclaimerState;
  private readonly evictor: Evictor;
  private readonly slackBytes: number;
  private nextSweepMs = -Infinity;
  private nextLeaseSearchMs = -Infinity;

  constructor(state: ReclaimerState, evictor: Evictor, slackBytes: number) {
    const { spaces, counters, cache, totals } = state;
    this.state = state;
    this.evictor = evictor;
    this.slackBytes = slackBytes;
    this.sweepers = spaces.map((space) => {
      const isUsers = space === counters || space === cache;
      return new Sweeper(space, state, isUsers ? totals.expiries : undefined);
    });
  }

  /** What would still be missing with every entry evicted that can be. */
  shortfallWithoutCache(wantedBytes: number): number {
    const { budget, cache, leasedBytes } = this.state;
    return (
      budget.shortfallBytes(wantedBytes) - cache.usedBytes() + Math.max(0, leasedBytes.total())
    );
  }

  /** Frees what nobody will miss, and returns whether eviction could do the rest. */
  clearAllButCache(wantedBytes: number): boolean {
    const { budget, leasedBytes, now } = this.state;
    const fits = (): boolean => budget.shortfallBytes(wantedBytes) <= 0;
    const shortfallWithoutCache = (): number => this.shortfallWithoutCache(wantedBytes);
    const canEvict = (): boolean => shortfallWithoutCache() <= 0;

    this.sweepExpired(() => budget.shortfallBytes(wantedBytes + this.slackBytes) <= 0, canEvict);
    if (
      !canEvict() &&
      shortfallWithoutCache() <= leasedBytes.total() &&
      now() >= this.nextLeaseSearchMs
    ) {
      // A lease that ran out, or whose holder died, is counted for as long as its record does.
      if (!this.evictor.evictExpiredLeases(canEvict)) {
        this.nextLeaseSearchMs = now() + LEASE_SEARCH_REST_MS;
      }
    }
    // A snapshot goes only if that can help, and the cache is touched only if the write will fit.
    this.dropSnapshotsWhile((historyBytes) => {
      if (fits() || shortfallWithoutCache() > historyBytes) return false;
      return !canEvict() || historyBytes > budget.limitBytes * MAX_HISTORY_SHARE;
    });
    return canEvict();
  }

  dropExcessHistory(): void {
    const mostBytes = this.state.budget.limitBytes * MAX_HISTORY_SHARE;
    this.dropSnapshotsWhile((historyBytes) => historyBytes > mostBytes);
  }

  dropSnapshotsWhile(isNeeded: (unevictableHistoryBytes: number) => boolean): void {
    const { snapshots, spaces, cache } = this.state;
    const unevictable = spaces.filter((space) => space !== cache);
    // The first round drops none: the history may belong to snapshots that are already closed.
    for (let round = 0; ; round++) {
      const historyBytes = unevictable.reduce((sum, space) => sum + space.historyBytes(), 0);
      // Other threads' writes under way look like a little history, and are not worth a full sweep.
      if (historyBytes <= this.slackBytes || !isNeeded(historyBytes)) return;
      if (round > 0 && !snapshots.dropOldest()) return;
      for (const space of unevictable) space.due.makeAllDue();
      this.sweep(() => false);
    }
  }

  /** Stops early if sweeping does not pay and `canEvict`. */
  sweepExpired(isEnough: () => boolean, canEvict: () => boolean): void {
    const nowMs = this.state.now();
    if (nowMs < this.nextSweepMs) return;
    const futileVisits = (): number =>
      this.sweepers.reduce((sum, s) => sum + s.visited - s.cleared * SWEEP_VISITS.perCleared, 0);
    const mostFutile = futileVisits() + SWEEP_VISITS.atLeast;
    if (this.sweep(() => isEnough() || (futileVisits() > mostFutile && canEvict()))) {
      this.nextSweepMs = nowMs + SWEEP_REST_MS;
    }
  }

  /** Returns whether it swept all that was due. */
  sweep(isEnough: () => boolean): boolean {
    return this.sweepers.every((sweeper) => sweeper.sweep(isEnough));
  }
}
