/** The work that the store leaves to one key space or another. `spaces/redis.ts` supplies it. */
import type { Operation, Result } from '../key-spaces.js';
import type { BulkIncrement, Sequenced } from '../operations.js';
import type { LeaseEnd } from '../store.js';
import type { Unit } from './interpreter.js';
import type { Instruction } from './spaces.js';
import type { OwnTotals } from './stats.js';

export interface Parts {
  increments: Increments;
  retries: Retries;
  leases: Leases;
  totals: Totals;
}

export interface Increments {
  /** Whether `run` takes it, which costs Redis less than the interpreter does. */
  isPlain(operation: Operation): boolean;
  /** On a cluster they share a bucket. Gives nothing if they are for the interpreter after all. */
  run(operations: readonly Operation[], request?: Sequenced): Promise<Result[] | undefined>;
  operationOf(increment: BulkIncrement): Operation;
  /** Whether an increment with this result in a dry run would still pass after others' writes. */
  isSafe(result: Result): boolean;
}

/**
 * What a session's record keeps of a unit:
 * - `reply`: the whole reply of an operation that stands alone.
 * - `verdict`: the results of a transaction, or why it aborted.
 * - `position`: only how far a stream of increments has got, and any refusal.
 *
 * That Redis was full is kept only as a `reply`. In the other cases a repeat tries again.
 */
export type Kept = 'reply' | 'verdict' | 'position';

/** Makes units that take effect at most once, however often they are sent. */
export interface Retries {
  keyed(instructions: Instruction[], operation: Operation, idempotencyKey: string): Unit;
  keyedBatch(
    instructions: Instruction[],
    operations: readonly Operation[],
    idempotencyKey: string,
  ): Unit;
  /** All the units of one program must be of the same request. */
  inSession(instructions: Instruction[], request: Sequenced, position: number, keeps: Kept): Unit;
}

export interface Leases {
  awaitEnd(key: string, lease: string, signal: AbortSignal): Promise<LeaseEnd>;
  close(): void;
}

export interface Totals {
  count(operation: Operation, result: Result): void;
  read(): OwnTotals;
}
