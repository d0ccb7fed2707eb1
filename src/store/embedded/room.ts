import { HeapFull } from '../../memory/heap.js';
import type { Failure } from '../results.js';
import { OverBudget } from './budget.js';
import type { SharedState } from './shared-state.js';
import { Sweeper } from './sweeper.js';

const OUT_OF_MEMORY: Failure = { outcome: 'out_of_memory' };
const BUSY: Failure = { outcome: 'busy' };

const MAX_ATTEMPTS = 64;
/** Longer than a preempted thread waits for its turn, and far shorter than a stuck one is given. */
const MAX_WAIT_FOR_READERS_MS = 250;
/** Making a little more room than was asked for spares the next writes the slow path. */
const SLACK_SHARE = 1 / 512;

const sleepCell = new Int32Array(new SharedArrayBuffer(4));

/** Runs operations, and finds memory for those that run out. */
export class Room {
  readonly sweepers: readonly Sweeper[];
  private readonly state: SharedState;
  private gaveUpAtEpoch: number | undefined;

  constructor(state: SharedState) {
    this.state = state;
    this.sweepers = state.spaces.map((space) => new Sweeper(space, state, state.totals.expiries));
  }

  /** Runs `work` pinned, again if need be. It must have changed nothing when it throws. */
  run<T>(work: () => T): T | Failure {
    const { heap } = this.state;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      try {
        return heap.pinned(work);
      } catch (error) {
        if (!(error instanceof HeapFull)) throw error;
        const failure =
          error instanceof OverBudget ? this.makeRoom(error.wantedBytes) : this.findHoles();
        if (failure !== undefined) return failure;
      }
    }
    return BUSY;
  }

  private makeRoom(wantedBytes: number): Failure | undefined {
    const { budget } = this.state;
    const slackBytes = budget.limitBytes * SLACK_SHARE;
    const isEnough = (): boolean => budget.shortfallBytes(wantedBytes + slackBytes) <= 0;
    this.sweepers.every((sweeper) => sweeper.sweep(isEnough));
    return budget.shortfallBytes(wantedBytes) > 0 ? OUT_OF_MEMORY : undefined;
  }

  /** The budget allows it, but retired blocks are still in the way. */
  private findHoles(): Failure | undefined {
    const { heap } = this.state;
    for (let waitedMs = 0; !heap.reclaim(); waitedMs++) {
      // One wait for each stall: after that, callers are told at once.
      const epoch = heap.epochs.epoch();
      if (waitedMs === MAX_WAIT_FOR_READERS_MS) this.gaveUpAtEpoch = epoch;
      if (epoch === this.gaveUpAtEpoch) return BUSY;
      Atomics.wait(sleepCell, 0, 0, 1);
    }
    return undefined;
  }
}
