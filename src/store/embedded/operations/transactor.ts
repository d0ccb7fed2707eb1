import { HeapFull } from '../../../memory/heap.js';
import { Key } from '../../../trie/key.js';
import { Conflict, Transaction } from '../../../trie/transaction.js';
import type { Operation, Result } from '../../key-spaces.js';
import type { Failure } from '../../results.js';
import { sleep } from '../eviction/bounded-wait.js';
import type { MemoryPressure } from '../eviction/memory-pressure.js';
import { OverBudget } from '../state/budget.js';
import { LogFull, SaveNeeded } from '../state/log/log-client.js';
import type { SharedState } from '../state/shared-state.js';
import type { NamedSpace } from '../state/space.js';

const MAX_ATTEMPTS = 100;
/** The wait that it asks of rivals doubles with each attempt, so that a slow one gets through. */
const MAX_WAIT_MS = 32;
const FIRST_BACK_OFF_MS = 0.02;
const MAX_BACK_OFF_MS = 4;

/** What one attempt came to. If it does not commit, all that it read still held at one instant. */
export interface Prepared<T> {
  result: T;
  commits: boolean;
}

/** Runs a transaction until it gets through: past other writers, and with room made for it. */
export class Transactor {
  private readonly context: SharedState;
  private readonly pressure: MemoryPressure;
  private readonly key: Key;

  constructor(context: SharedState, pressure: MemoryPressure) {
    this.context = context;
    this.pressure = pressure;
    this.key = new Key(context.hasher);
  }

  /** The entries that `operations` address are not evicted to make room for it. */
  run<T>(
    prepare: (transaction: Transaction) => Prepared<T>,
    operations: readonly Operation[],
  ): T | Failure {
    const { realNow, heap, retries } = this.context;
    // Kept across attempts: a transaction that keeps losing becomes the oldest, and then wins.
    const priority = realNow() * heap.arena.threads + heap.arena.thread;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const maxWaitMs = Math.min(2 ** attempt, MAX_WAIT_MS);
      try {
        return this.pressure.run(() => this.attempt(prepare, priority, maxWaitMs), operations);
      } catch (error) {
        if (!(error instanceof Conflict)) throw error;
      }
      retries.add(1);
      sleep(Math.random() * Math.min(FIRST_BACK_OFF_MS * 2 ** attempt, MAX_BACK_OFF_MS));
    }
    return { outcome: 'contended' };
  }

  private attempt<T>(
    prepare: (transaction: Transaction) => Prepared<T>,
    priority: number,
    maxWaitMs: number,
  ): T {
    const transaction = new Transaction(this.context, priority, maxWaitMs);
    try {
      const { result, commits } = prepare(transaction);
      if (commits) transaction.commit(this.key);
      else transaction.rollBack(this.context.now());
      return result;
    } catch (error) {
      if (!(error instanceof HeapFull)) throw error;
      // The next attempt needs room for all of its records at once.
      const wantedBytes = error.wantedBytes + transaction.writtenBytes();
      if (error instanceof SaveNeeded) throw error;
      if (error instanceof LogFull) throw new LogFull(wantedBytes);
      throw error instanceof OverBudget ? new OverBudget(wantedBytes) : new HeapFull(wantedBytes);
    } finally {
      transaction.close(this.key);
    }
  }
}

/** `key` is the operation's. */
export function applyIn(
  transaction: Transaction,
  { map, records }: NamedSpace,
  operation: Operation,
  key: Key,
): Result {
  return transaction.update(map, key, (edit) => records.decide(operation, edit));
}
