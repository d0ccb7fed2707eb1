import type { Operation } from './operations.js';
import type { ResultByOperation } from './results.js';

/** The embedded engine answers at once, so a batch pays for no promise per key. */
export type Awaitable<T> = T | Promise<T>;

/** Since start-up, over all threads. They never go back, even when a thread dies. */
export interface StoreTotals {
  hits: number;
  misses: number;
  evictions: number;
  expiries: number;
  casRetries: number;
}

export interface StoreStats {
  counters: number;
  entries: number;
  memory: { usedBytes: number; limitBytes: number };
  totals: StoreTotals;
}

export interface LeaseEnd {
  /** False when the wait was called off. */
  ended: boolean;
  /** What the holder left when it released the lease. */
  note?: string;
}

/** All that the rest of the service knows of an engine. Each thread has its own. */
export interface Store {
  /** Linearizable: it takes effect at one instant before its result is known. */
  execute<O extends Operation>(operation: O): Awaitable<ResultByOperation[O['op']]>;
  /** Resolves once the lease is over, however that came about, or `signal` aborts. */
  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd>;
  stats(): Awaitable<StoreStats>;
}

export interface StoreOptions {
  memoryBytes: number;
  maxEntries?: number;
  workers: number;
}

/** The supervisor's side of an engine: it owns the state and does the housekeeping. */
export interface StoreHost<Ticket> {
  readonly store: Store;
  /** What worker `workerId` needs to join the store. It survives structured cloning. */
  ticketFor(workerId: number): Ticket;
  /** Call once a worker's exit is confirmed, and before its replacement starts. */
  workerExited(workerId: number): void;
  /** Workers stuck inside one operation for longer than `deadlineMs`. They must be replaced. */
  stalledWorkers(deadlineMs: number): number[];
  /** Call after the last worker has exited. */
  close(): Promise<void>;
}
