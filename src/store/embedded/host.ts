import { Key } from '../../trie/key.js';
import type { ChangeFeed } from '../change-feed.js';
import type { StoreHost } from '../store.js';
import type { TestClock } from '../test-clock.js';
import type { EmbeddedStore } from './embedded-store.js';
import { Housekeeper } from './housekeeper.js';
import type { EmbeddedHandle } from './state/shared-state.js';

export type { EmbeddedHandle };

export class EmbeddedHost implements StoreHost<EmbeddedHandle> {
  readonly store: EmbeddedStore;
  readonly changes: ChangeFeed;
  readonly housekeeper: Housekeeper;
  private readonly handle: EmbeddedHandle;
  private lastEpoch: number | undefined;
  private lastEpochSinceMs = 0;

  constructor(handle: EmbeddedHandle, store: EmbeddedStore, changes: ChangeFeed) {
    this.handle = handle;
    this.store = store;
    this.changes = changes;
    this.housekeeper = new Housekeeper(store.state, store.pressure);
  }

  /** Lets `load` use part of the reserve, so that a full heap fits again. It is not logged. */
  async whileLoading<T>(load: () => Promise<T>): Promise<T> {
    const { budget, log } = this.store.state;
    // Loading writes without a CAS, so no sweep may run beside it.
    const wasSweeping = this.housekeeper.stop();
    budget.mayBorrow = true;
    if (log) log.isLoading = true;
    try {
      return await load();
    } finally {
      budget.mayBorrow = false;
      if (log) log.isLoading = false;
      if (wasSweeping) this.housekeeper.start();
    }
  }

  handleFor(workerId: number): EmbeddedHandle {
    return { ...this.handle, thread: workerId };
  }

  /** For the thread that runs the write log. */
  handleForLog(): EmbeddedHandle {
    return this.handleFor(this.handle.thread + 1);
  }

  workerExited(workerId: number): void {
    const { heap, snapshots, spaces, generations } = this.store.state;
    // While its pin still keeps what it was writing from being freed.
    heap.pinned(() => this.settleLastWrite(workerId));
    heap.epochs.unpinDead(workerId);
    snapshots.recoverFrom(workerId);
    generations.end(workerId);
    // It may have died between a write and telling the waiters, publisher or sweeper of it.
    for (const space of spaces) {
      space.records?.threadExited?.();
      space.due.makeAllDue();
    }
  }

  stalledWorkers(deadlineMs: number): number[] {
    const { heap, realNow } = this.store.state;
    heap.epochs.advance();
    const epoch = heap.epochs.epoch();
    if (epoch !== this.lastEpoch) {
      this.lastEpoch = epoch;
      this.lastEpochSinceMs = realNow();
    }
    if (realNow() - this.lastEpochSinceMs <= deadlineMs) return [];
    const workerIds = Array.from({ length: this.handle.thread }, (_, id) => id);
    return workerIds.filter((id) => heap.epochs.isHeldBackBy(id));
  }

  /** The store's test clock, if it has one. Its `advance` also does what the time that passed would have. */
  testClock(): Pick<TestClock, 'now' | 'advance'> | undefined {
    const clock = this.store.state.testClock;
    if (clock === undefined) return undefined;
    const advance = (ms: number): void => {
      clock.advance(ms);
      this.store.wakeWaiters();
      this.housekeeper.sweepAll();
    };
    return { now: clock.now, advance };
  }

  close(): Promise<void> {
    this.housekeeper.stop();
    return Promise.resolve();
  }

  private settleLastWrite(thread: number): void {
    const { state } = this.store;
    const key = new Key(state.hasher);
    for (const { statistics, map } of state.spaces) {
      statistics.recoverFrom(thread, (witness) => map.tookEffect(witness, key));
    }
    if (state.log === undefined) return;
    const { control } = state.log;
    const ring = control.rings[thread];
    // Reading a key decides its change. Decided after its last cut, it would never be logged.
    for (let at = ring.finished(); at !== ring.head(); at = ring.next(at)) {
      const { map } = state.logged[ring.spaceAt(at)];
      map.currentOf(map.trie.find(ring.loadKey(at, key)));
    }
    ring.finish();
    control.markDirty();
    control.wake();
  }
}
