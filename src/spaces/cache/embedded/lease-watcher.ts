import type { MemoryPressure } from '../../../store/embedded/eviction/memory-pressure.js';
import type { Caching } from '../../../store/embedded/operations/parts.js';
import { createTextRecord, readTextRecord } from '../../../store/embedded/records/text-record.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { LeaseEnd } from '../../../store/store.js';
import { Key } from '../../../trie/key.js';
import { hitOrMiss } from '../operations.js';
import type { Cache } from './cache.js';

/** Time enough for the waiters on every thread to wake up and read a holder's parting note. */
const NOTE_TTL_MS = 10_000;
const MAX_TIMER_MS = 2 ** 31 - 1;

interface Watch {
  readonly key: string;
  readonly lease: string;
  readonly waiters: Set<(end: LeaseEnd) => void>;
  hash: number;
  signalCount: number;
  timer?: NodeJS.Timeout;
}

/** One thread's waiters. It looks at a lease only when it is signalled or its time is up. */
export class LeaseWatcher {
  private readonly state: SharedState;
  private readonly cache: Cache;
  private readonly pressure: MemoryPressure;
  private readonly key: Key;
  private readonly watches = new Map<string, Watch>();
  private isListening = false;

  constructor(state: SharedState, cache: Cache, pressure: MemoryPressure) {
    this.state = state;
    this.cache = cache;
    this.pressure = pressure;
    this.key = new Key(state.hasher);
  }

  /** Call before ending the lease. Without room for the note, the waiters take over instead. */
  leaveNote(lease: string, note: string): void {
    const { notes, budget } = this.state;
    this.pressure.run(() =>
      notes.map.update(this.key.set(lease), (edit) => {
        edit.next = createTextRecord(edit, budget, note, edit.nowMs() + NOTE_TTL_MS);
      }),
    );
  }

  awaitEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd> {
    if (signal.aborted) return Promise.resolve({ ended: false });
    return new Promise((resolve) => {
      const known = this.watches.get(lease);
      const watch: Watch = known ?? { key, lease, waiters: new Set(), hash: 0, signalCount: 0 };
      const giveUp = (): void => wake({ ended: false });
      const wake = (end: LeaseEnd): void => {
        signal.removeEventListener('abort', giveUp);
        watch.waiters.delete(wake);
        if (watch.waiters.size === 0) this.forget(watch);
        resolve(end);
      };
      watch.waiters.add(wake);
      signal.addEventListener('abort', giveUp);
      if (known !== undefined) return;
      this.watches.set(lease, watch);
      if (!this.isListening) this.listen();
      this.look(watch);
    });
  }

  private listen(): void {
    const { leaseSignals } = this.cache;
    this.isListening = true;
    void leaseSignals.nextSignal().then(() => {
      this.isListening = false;
      if (this.watches.size > 0) this.listen();
      for (const watch of this.watches.values()) {
        if (leaseSignals.signalCount(watch.hash) !== watch.signalCount) this.look(watch);
      }
    });
  }

  private look(watch: Watch): void {
    const { heap, notes } = this.state;
    const { space, leaseSignals } = this.cache;
    const key = this.key.set(watch.key);
    watch.hash = key.hash;
    watch.signalCount = leaseSignals.signalCount(key.hash);
    const leftMs = heap.pinned(() =>
      space.map.update(key, (edit) => {
        const lease = this.cache.leaseHeldAs(watch.lease, edit);
        return lease === undefined ? 0 : lease.untilMs - edit.nowMs();
      }),
    );
    clearTimeout(watch.timer);
    if (leftMs > 0) {
      watch.timer = setTimeout(() => this.look(watch), Math.min(leftMs, MAX_TIMER_MS));
      return;
    }
    const note = heap.pinned(() => notes.map.update(key.set(watch.lease), readTextRecord));
    for (const wake of watch.waiters) wake({ ended: true, note });
  }

  private forget(watch: Watch): void {
    clearTimeout(watch.timer);
    this.watches.delete(watch.lease);
  }
}

/** What the cache does around its operations: it counts hits, keeps to `--max-entries`, and serves waiters. */
export function cachingOf(state: SharedState, cache: Cache, pressure: MemoryPressure): Caching {
  const watcher = new LeaseWatcher(state, cache, pressure);
  const { hits, misses } = state.totals;
  return {
    beforehand(operation) {
      if (operation.op !== 'lease.release' || operation.note === undefined) return;
      watcher.leaveNote(operation.lease, operation.note);
    },
    afterwards({ op }, { outcome }) {
      const counted = hitOrMiss(op, outcome);
      if (counted !== undefined) (counted === 'hits' ? hits : misses).add(1);
      else if (outcome === 'stored') pressure.trimEntries();
    },
    awaitLeaseEnd: (key, lease, signal) => watcher.awaitEnd(key, lease, signal),
    wakeWaiters: () => cache.leaseSignals.signalAll(),
  };
}
