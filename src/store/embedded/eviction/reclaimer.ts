import type { Operation } from '../../key-spaces.js';
import type { SharedState } from '../state/shared-state.js';
import { Sweeper } from './sweeper.js';

/** How the evictable key space gives up keys. Its callers are not pinned, and any method may throw `LogFull`. */
export interface Evictor {
  /** Returns whether it got to `isEnough`. With `valuesOnly`, it leaves records that count as no key. */
  evict(isEnough: () => boolean, valuesOnly?: boolean): boolean;
  /** These keys are being written, and evicting one would fail the very condition that the write has met. */
  protect(keys: readonly string[]): void;
  protectedBytes(): number;
  evictProtected(): void;
  /** A leased record cannot be evicted while its lease lasts. Returns whether it got to `isEnough`. */
  evictExpiredLeases(isEnough: () => boolean): boolean;
  countLeasedValues(): number;
  /** The operation does not depend on the record that it replaces, which may so be evicted first. */
  isBlindWrite(operation: Operation): boolean;
  /** The operation has to work on a full disk, even if that leaves its evictions out of the log. */
  isOnLease(operation: Operation): boolean;
}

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
  private readonly state: SharedState;
  private readonly evictor: Evictor;
  private readonly slackBytes: number;
  private nextSweepMs = -Infinity;
  private nextLeaseSearchMs = -Infinity;

  constructor(state: SharedState, evictor: Evictor, slackBytes: number) {
    const { spaces, totals } = state;
    this.state = state;
    this.evictor = evictor;
    this.slackBytes = slackBytes;
    this.sweepers = spaces.map(
      (space) =>
        new Sweeper(space, state, space.traits.countsExpiries ? totals.expiries : undefined),
    );
  }

  /** What would still be missing with every entry evicted that can be. */
  shortfallWithoutCache(wantedBytes: number): number {
    const { budget, evictable } = this.state;
    return (
      budget.shortfallBytes(wantedBytes) - evictable.usedBytes() + Math.max(0, this.leasedBytes())
    );
  }

  /** Frees what nobody will miss, and returns whether eviction could do the rest. */
  clearAllButCache(wantedBytes: number, giveUpIndexes: () => void): boolean {
    const { budget, realNow } = this.state;
    const fits = (): boolean => budget.shortfallBytes(wantedBytes) <= 0;
    const shortfallWithoutCache = (): number => this.shortfallWithoutCache(wantedBytes);
    const canEvict = (): boolean => shortfallWithoutCache() <= 0;

    this.sweepExpired(() => budget.shortfallBytes(wantedBytes + this.slackBytes) <= 0, canEvict);
    if (
      !canEvict() &&
      shortfallWithoutCache() <= this.leasedBytes() &&
      realNow() >= this.nextLeaseSearchMs
    ) {
      // A lease that ran out, or whose holder died, is counted for as long as its record does.
      if (!this.evictor.evictExpiredLeases(canEvict)) {
        this.nextLeaseSearchMs = realNow() + LEASE_SEARCH_REST_MS;
      }
    }
    const indexBytes = this.state.indexAccount.liveBytes();
    const mayHelp = shortfallWithoutCache() <= indexBytes + this.unevictableHistoryBytes();
    if (!canEvict() && indexBytes > 0 && mayHelp) giveUpIndexes();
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
    const { snapshots, spaces, evictable } = this.state;
    const unevictable = spaces.filter((space) => space !== evictable);
    // The first round drops none: the history may belong to snapshots that are already closed.
    for (let round = 0; ; round++) {
      const historyBytes = this.unevictableHistoryBytes();
      // Other threads' writes under way look like a little history, and are not worth a full sweep.
      if (historyBytes <= this.slackBytes || !isNeeded(historyBytes)) return;
      if (round > 0 && !snapshots.dropOldest()) return;
      for (const space of unevictable) space.due.makeAllDue();
      this.sweep(() => false);
    }
  }

  /** Stops early if sweeping does not pay and `canEvict`. */
  sweepExpired(isEnough: () => boolean, canEvict: () => boolean): void {
    const nowMs = this.state.realNow();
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

  private unevictableHistoryBytes(): number {
    const { spaces, evictable } = this.state;
    return spaces.reduce((sum, space) => sum + (space === evictable ? 0 : space.historyBytes()), 0);
  }

  private leasedBytes(): number {
    return this.state.evictable.statistics.transientBytes.total();
  }
}
