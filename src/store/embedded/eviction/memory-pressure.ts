/**
 * What happens when the heap is full. `MemoryPressure` runs an operation, and if that runs out of
 * memory, frees what has expired (`reclaimer.ts`), has the evictable key space give up entries, and tries again.
 */
import { HeapFull } from '../../../memory/heap.js';
import type { Operation } from '../../key-spaces.js';
import type { Failure } from '../../results.js';
import { OverBudget, TooManyEntries } from '../state/budget.js';
import { LogFull } from '../state/log/log-client.js';
import type { SharedState } from '../state/shared-state.js';
import type { SpaceReservations } from '../state/space-reservations.js';
import { BoundedWait } from './bounded-wait.js';
import { IndexRelease } from './index-release.js';
import { type Evictor, Reclaimer } from './reclaimer.js';

const OUT_OF_MEMORY: Failure = { outcome: 'out_of_memory' };
const BUSY: Failure = { outcome: 'busy' };

const NO_OPERATIONS: readonly Operation[] = [];

const MAX_ATTEMPTS = 64;
/** Finding nothing to evict is final only this many times over, with all other writers let finish. */
const MAX_EMPTY_ROUNDS = 4;
/** Holes that other threads took first are no reason to evict; missing them this often is. */
const MISFITS_BEFORE_EVICTING = 3;
const MAX_MISFITS = 16;
/** The first such eviction is this share of the block, and each further one is double. */
const MISFIT_SHARE = 1 / 16;
/** Making a little more room than was asked for spares the next writes the slow path. */
const SLACK_SHARE = 1 / 512;
const MAX_SLACK_BYTES = 64 * 1024;
/** A transaction learns its size as it goes, and would gain only the slack with each attempt. */
const HEADROOM_SHARE = 1 / 2;

export class MemoryPressure {
  readonly reclaimer: Reclaimer;
  readonly indexes: IndexRelease;
  private readonly state: SharedState;
  private readonly reservations: SpaceReservations;
  private readonly evictor: Evictor;
  private readonly wait: BoundedWait;
  private readonly slackBytes: number;

  constructor(state: SharedState, evictor: Evictor) {
    const { budget } = state;
    this.state = state;
    this.reservations = budget.reservations;
    // The thread that this one replaces may have died with a reservation.
    this.reservations.cancel();
    this.wait = new BoundedWait(state.heap, state.log);
    this.indexes = new IndexRelease(state, this.wait);
    this.evictor = evictor;
    this.slackBytes = Math.min(budget.limitBytes * SLACK_SHARE, MAX_SLACK_BYTES);
    this.reclaimer = new Reclaimer(state, this.evictor, this.slackBytes);
  }

  /**
   * Runs `work` pinned, again if need be. It must have changed nothing when it throws. The entries
   * that its `operations` address are not evicted to make room for it. It never waits for the disk.
   */
  run<T>(work: () => T, operations: Operation | readonly Operation[] = NO_OPERATIONS): T | Failure {
    try {
      return this.state.heap.pinned(work);
    } catch (error) {
      return this.retry(work, error, [operations].flat());
    }
  }

  /** For after a write, since two threads can each take the last place. */
  trimEntries(): Failure | undefined {
    try {
      return this.makeRoomForEntries(0);
    } catch (error) {
      return this.refusalOfLog(error);
    }
  }

  private makeRoomForEntries(wanted: number): Failure | undefined {
    const { evictable, budget } = this.state;
    const fits = (): boolean => evictable.size() + wanted <= budget.maxEntries;
    if (fits()) return undefined;
    this.reclaimer.sweepExpired(fits, () => true);
    if (this.evictor.evict(fits, true)) return undefined;
    // The count lags behind the other threads' evictions, so only leases are proof of a full cache.
    return this.evictor.countLeasedValues() + wanted > budget.maxEntries
      ? OUT_OF_MEMORY
      : undefined;
  }

  private retry<T>(work: () => T, firstError: unknown, operations: Operation[]): T | Failure {
    const { state, evictor } = this;
    const { heap, budget, log } = state;
    const onEntries = operations.filter(
      (operation) => state.spaceOf(operation) === state.evictable,
    );
    evictor.protect(onEntries.map(({ key }) => key));
    const isPlainPut = operations.length === 1 && evictor.isBlindWrite(operations[0]);
    const isForLease = operations.some((operation) => evictor.isOnLease(operation));
    let lastWantedBytes = Infinity;
    let error = firstError;
    try {
      for (let attempt = 1, misfits = 0; attempt < MAX_ATTEMPTS; attempt++) {
        let failure: Failure | undefined;
        if (error instanceof LogFull) throw error;
        if (log) log.isEvictingForLease = isForLease;
        if (error instanceof TooManyEntries) {
          failure = this.makeRoomForEntries(1);
          budget.hasEvictedForEntry = true;
        } else if (error instanceof OverBudget) {
          const { wantedBytes } = error;
          const headroomBytes = wantedBytes > lastWantedBytes ? wantedBytes * HEADROOM_SHARE : 0;
          lastWantedBytes = wantedBytes;
          // A transaction needs more than it asks for, so the indexes can be in its way unnoticed.
          const isStuck = attempt === MAX_ATTEMPTS / 2 && this.indexes.heldBytes() > 0;
          if (isStuck && !this.indexes.giveUp()) return BUSY;
          failure = this.makeRoom(wantedBytes, headroomBytes, isPlainPut);
        } else if (error instanceof HeapFull)
          failure = this.findHoles(error.wantedBytes, misfits++);
        else throw error;
        if (log) log.isEvictingForLease = false;
        if (failure !== undefined) return failure;
        try {
          return heap.pinned(work);
        } catch (nextError) {
          error = nextError;
        }
      }
      // Each step of a transaction can fit while the whole never does, and only eviction would help.
      const canEvict = this.reclaimer.shortfallWithoutCache(0) < budget.shortfallBytes(0);
      return error instanceof OverBudget && !canEvict ? OUT_OF_MEMORY : BUSY;
    } catch (lastError) {
      return this.refusalOfLog(lastError);
    } finally {
      if (log) log.isEvictingForLease = false;
      this.reservations.cancel();
      budget.hasEvictedForEntry = false;
      this.evictor.protect([]);
    }
  }

  private refusalOfLog(error: unknown): Failure {
    const { log } = this.state;
    if (log === undefined || !(error instanceof LogFull)) throw error;
    return log.refuse(error);
  }

  /** Only a plain put may lose the entry that it replaces: any other write depends on it. */
  private makeRoom(
    wantedBytes: number,
    headroomBytes: number,
    isPlainPut: boolean,
  ): Failure | undefined {
    const { budget } = this.state;
    const { reservations, evictor, wait, reclaimer, indexes } = this;
    if (reclaimer.shortfallWithoutCache(wantedBytes) > 0) wait.awaitCutEnd(this.state.snapshots);
    if (!reclaimer.clearAllButCache(wantedBytes, () => indexes.giveUp())) {
      const isComingBack =
        reclaimer.shortfallWithoutCache(wantedBytes) <=
        budget.uncollectedBytes() + indexes.heldBytes();
      return isComingBack ? BUSY : OUT_OF_MEMORY;
    }

    const neededBytes = (): number => wantedBytes + reservations.bytesAhead();
    const fits = (): boolean => budget.shortfallBytes(neededBytes()) <= 0;
    const extraBytes = this.slackBytes + headroomBytes;
    const isEnough = (): boolean => budget.shortfallBytes(neededBytes() + extraBytes) <= 0;
    // A writer clears room for those before it too, and waits only if the heap cannot hold them all.
    const isTurn = (): boolean =>
      reservations.bytesAhead() === 0 || reclaimer.shortfallWithoutCache(neededBytes()) <= 0;
    // Read first, since the supervisor may free the indexes at any time.
    const indexBytes = indexes.heldBytes();
    const missingBytes = reclaimer.shortfallWithoutCache(wantedBytes + evictor.protectedBytes());
    if (missingBytes > 0) {
      if (isPlainPut) evictor.evictProtected();
      else if (missingBytes > indexBytes) return OUT_OF_MEMORY;
      else if (!indexes.giveUp()) return BUSY;
    }
    reservations.reserve(wantedBytes);
    for (let emptyRounds = 0; emptyRounds <= MAX_EMPTY_ROUNDS; emptyRounds++) {
      if (!wait.awaitTurn(isTurn)) return BUSY;
      // Sweeping may have been enough, and no live entry goes for the slack alone.
      if ((headroomBytes === 0 && fits()) || evictor.evict(isEnough) || fits()) {
        // What was evicted is only retired so far, and the reserve may not cover a large value.
        return wantedBytes <= this.slackBytes || wait.awaitReclaim() ? undefined : BUSY;
      }
      // Records that other threads are still writing take room, and cannot be evicted yet.
      const isBehindOthers = reservations.bytesAhead() > 0;
      if (!wait.awaitReclaim()) return BUSY;
      if (isBehindOthers) return undefined;
      // The last round takes even the key being written.
      if (isPlainPut && emptyRounds === MAX_EMPTY_ROUNDS - 1) evictor.protect([]);
    }
    if (indexBytes === 0) return OUT_OF_MEMORY;
    return indexes.giveUp() ? undefined : BUSY;
  }

  /** The heap itself has no hole that fits: the reserve is retired blocks, history or fragments. */
  private findHoles(wantedBytes: number, misfits: number): Failure | undefined {
    const { budget } = this.state;
    this.wait.awaitCutEnd(this.state.snapshots);
    // Retired blocks are the usual cause, and eviction would only add to them.
    if (!this.wait.awaitReclaim()) return BUSY;
    const fragmentedMisfits = misfits - MISFITS_BEFORE_EVICTING;
    if (fragmentedMisfits < 0 && budget.shortfallBytes(0) <= this.slackBytes) return undefined;

    const extraBytes =
      (this.slackBytes + wantedBytes * MISFIT_SHARE) * 2 ** Math.max(0, fragmentedMisfits);
    const targetBytes = Math.min(budget.usedBytes() - extraBytes, budget.limitBytes);
    const isEnough = (): boolean => budget.usedBytes() <= targetBytes;
    this.reclaimer.dropExcessHistory();
    if (!this.evictor.evict(isEnough)) {
      if (this.indexes.heldBytes() > 0)
        return this.indexes.giveUp() && this.wait.awaitReclaim() ? undefined : BUSY;
      this.reclaimer.sweep(isEnough);
      this.reclaimer.dropSnapshotsWhile(() => !isEnough());
      // All is reclaimed and nothing more can go: the holes between counters are simply too small.
      if (misfits >= MAX_MISFITS) return OUT_OF_MEMORY;
    }
    return this.wait.awaitReclaim() ? undefined : BUSY;
  }
}
