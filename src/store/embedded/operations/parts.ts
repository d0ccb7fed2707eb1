/** The work that single key spaces do for the whole engine. `spaces/embedded.ts` puts them together. */
import type { Operation, Result } from '../../key-spaces.js';
import type { BulkIncrement, Sequenced, SequencedPart } from '../../operations.js';
import type { LeaseEnd, OnceResult, Stopped, TransactionResult } from '../../store.js';

export interface Retries {
  /** A repeat of an applied operation gets the first result, and changes nothing. */
  execute(operation: Operation, idempotencyKey: string): OnceResult;
  transact(operations: readonly Operation[], once: string | Sequenced): TransactionResult;
  readonly sessions: {
    execute(operations: readonly Operation[], request: Sequenced): OnceResult[];
    increment(increments: readonly BulkIncrement[], part: SequencedPart): Stopped;
  };
}

/** What surrounds the operations on the evictable space. No method is called with a pin held. */
export interface Caching {
  beforehand(operation: Operation): void;
  afterwards(operation: Operation, result: Result): void;
  awaitLeaseEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd>;
  /** Has the waiters of every thread look at their leases again. */
  wakeWaiters(): void;
}

export interface Parts {
  retries: Retries;
  caching: Caching;
  incrementMany(increments: readonly BulkIncrement[]): Stopped;
}
