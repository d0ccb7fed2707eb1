import { ADVANCES_TO_FREE_ALL } from '../../../memory/epochs.js';
import type { Heap } from '../../../memory/heap.js';
import type { Snapshots } from '../../../trie/snapshots.js';
import type { LogClient } from '../state/log/log-client.js';

/** Longer than a preempted thread waits for its turn, and far shorter than a stuck one is given. */
const MAX_STALL_MS = 1000;
/** A writer waits this long for the writers before it, however well they get on. */
const MAX_QUEUE_MS = 2000;
const POLL_MS = 0.2;

/** The bounded waits of a writer that needs other threads to move on. The caller is not pinned. */
export class BoundedWait {
  private readonly heap: Heap;
  private readonly log: LogClient | undefined;
  private gaveUpAtEpoch: number | undefined;

  constructor(heap: Heap, log: LogClient | undefined) {
    this.log = log;
    this.heap = heap;
  }

  /** Waits until the operations now under way are over, and frees all that is retired. */
  awaitReclaim(): boolean {
    const { epochs } = this.heap;
    // The advances need not come in a row: beside a busy thread they hardly ever do.
    for (let advances = 0; advances < ADVANCES_TO_FREE_ALL; advances++) {
      epochs.collect();
      const epoch = epochs.epoch();
      // One wait for each stall: after that, callers are told at once.
      const maxWaitMs = epoch === this.gaveUpAtEpoch ? 0 : MAX_STALL_MS;
      if (!waitUntil(() => epochs.epoch() !== epoch || epochs.advance(), maxWaitMs)) {
        this.gaveUpAtEpoch = epoch;
        return false;
      }
    }
    epochs.collect();
    return true;
  }

  /** What is held for the log's snapshot cannot be dropped, and is free again in a moment. */
  awaitCutEnd(snapshots: Snapshots): void {
    if (this.log === undefined) return;
    const { begunCut } = this.log.control;
    const cut = begunCut.get();
    waitUntil(() => !snapshots.isCutOpen() || begunCut.get() !== cut, MAX_STALL_MS);
  }

  awaitTurn(isTurn: () => boolean): boolean {
    return waitUntil(isTurn, MAX_QUEUE_MS);
  }
}

function waitUntil(isDone: () => boolean, maxWaitMs: number): boolean {
  const deadline = performance.now() + maxWaitMs;
  while (!isDone()) {
    if (performance.now() >= deadline) return isDone();
    sleep(POLL_MS);
  }
  return true;
}

const cell = new Int32Array(new SharedArrayBuffer(4));

/** Blocks the thread, which gives its core to the thread it is waiting for. For moments only. */
export function sleep(ms: number): void {
  Atomics.wait(cell, 0, 0, ms);
}
