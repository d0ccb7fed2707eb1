/** Counters: signed 64-bit integers, whose increments are published. */
import { describeHolding, type Hold, type Holding } from '../../store/holds.js';
import type { HoldLost, HoldReport } from '../../store/holds.js';
import type { Declaration } from '../../store/key-spaces.js';
import { type BulkIncrement, describeExpiry, type Expiring } from '../../store/operations.js';
import type { Absent } from '../../store/results.js';

/** Adds `by`. An absent counter starts at 0; the expiry applies only if it has none yet. */
export interface CounterIncrement extends Expiring, Holding {
  op: 'counter.increment';
  key: string;
  by: bigint;
  /** Refuses a negative `by` that ends below it, counting the negative holds. Never a positive one. */
  min?: bigint;
  /** Refuses a positive `by` that ends above it, counting the positive holds. Never a negative one. */
  max?: bigint;
  /** With `settle`: charges even if the hold has ended. */
  force?: boolean;
}

export function incrementOf({ bytes, keyStart, keyEnd, by }: BulkIncrement): CounterIncrement {
  return { op: 'counter.increment', key: bytes.toString('utf8', keyStart, keyEnd), by };
}

/** Its conditions are for the other operations of a transaction, which a refusal aborts. */
export interface CounterGet {
  op: 'counter.get';
  key: string;
  /** Refuses any other value. Absent counts as 0. */
  expect?: bigint;
  /** Refuses an absent counter. */
  ifPresent?: boolean;
}

/** Replaces value and expiry, and keeps the holds. With `expect`, only from that value; absent counts as 0. */
export interface CounterSet extends Expiring {
  op: 'counter.set';
  key: string;
  value: bigint;
  expect?: bigint;
  /** Leaves the expiry as it is. An absent counter gets none. */
  keepsExpiry?: boolean;
}

/** Removes the counter and gives its last value. */
export interface CounterDelete {
  op: 'counter.delete';
  key: string;
}

export type CounterOperation = CounterIncrement | CounterGet | CounterSet | CounterDelete;

interface Held {
  /** The sum of the open holds, while there are any. */
  held?: bigint;
}

export interface CounterState extends Held, HoldReport {
  outcome: 'counter';
  value: bigint;
  /** Whole milliseconds left, at least 1; `null` without an expiry. */
  ttlMs: number | null;
}

/**
 * An increment that `min` or `max` forbids, or that overflows, with the counter as it stands. The value
 * with all holds of one sign must stay in range too, even after a set, so that each can be settled.
 */
export interface IncrementRefused extends Held {
  outcome: 'out_of_bounds' | 'overflow';
  value: bigint;
  ttlMs: number | null;
}

/** The counter is not at `expect`, but at `value`. Or it is absent, in spite of `ifPresent`. */
export interface UnexpectedValue extends Held {
  outcome: 'precondition_failed';
  value: bigint;
}

export interface ListedCounter extends Held {
  key: string;
  value: bigint;
  ttlMs: number | null;
  holdCount?: number;
  /** Those that run out first. */
  holds?: { id: string; by: bigint; ttlMs: number }[];
}

/** Times are milliseconds since 1970, or `null` for never. */
export interface SavedCounter {
  kind: 'counter';
  key: string;
  value: bigint;
  expiresAtMs: number | null;
  /** Never empty. */
  holds?: Hold<bigint>[];
}

declare module '../../store/key-spaces.js' {
  interface SpaceTypes {
    counters: {
      operation: CounterOperation;
      results: {
        'counter.increment': CounterState | IncrementRefused | HoldLost;
        'counter.get': CounterState | Absent | UnexpectedValue;
        'counter.set': CounterState | UnexpectedValue | IncrementRefused;
        'counter.delete': CounterState | Absent;
      };
      listed: ListedCounter;
      saved: SavedCounter;
      noun: 'counters';
    };
  }
}

export const declaration: Declaration<'counters'> = {
  kind: 'counter',
  keys: { noun: 'counters', removal: 'counter.delete' },
  operations: {
    'counter.increment': {
      writes: true,
      readsValue: false,
      fingerprint(it) {
        const plain = ['i', it.by, describeExpiry(it), it.min, it.max];
        if ((it.hold ?? it.settle) === undefined) return plain;
        return [...plain, ...describeHolding(it), it.force ?? false];
      },
    },
    'counter.get': {
      writes: false,
      readsValue: false,
      fingerprint: ({ expect, ifPresent }) =>
        expect === undefined && !ifPresent ? ['g'] : ['g', expect, ifPresent ?? false],
    },
    'counter.set': {
      writes: true,
      readsValue: false,
      fingerprint: (it) => ['s', it.value, it.keepsExpiry ? 'keep' : describeExpiry(it), it.expect],
    },
    'counter.delete': { writes: true, readsValue: false, fingerprint: () => ['d'] },
  },
  outcomes: {
    counter: 'answer',
    absent: 'answer',
    out_of_bounds: 'refusal',
    overflow: 'refusal',
    precondition_failed: 'refusal',
    hold_lost: 'refusal',
  },
  waitMs: (refusal) => (refusal.outcome === 'out_of_bounds' ? (refusal.ttlMs ?? 0) : 0),
};
