import type { Awaitable } from './awaitable.js';

/** The sum of the positive increments, and of the negative ones as a positive number. Either may exceed 64 bits. */
export interface Unpublished {
  up: bigint;
  down: bigint;
}

/** What has happened to a counter since it was last reported. Both sums may be 0. */
export interface CounterChange extends Unpublished {
  key: string;
  /** `undefined` if the counter is gone. */
  value: bigint | undefined;
}

/** A limit's key has reached a percentage of a quota, of which webhooks are to be told. */
export interface KeyCrossing {
  policy: string;
  rule: string;
  key: string;
  percent: number;
  used: number;
  limit: number;
}

export interface Collected {
  changes: CounterChange[];
  /** A feed with queues of its own leaves them out: they are in the queues, and nothing else needs them. */
  crossings?: KeyCrossing[];
  /** The pass is over: every write acknowledged before its first call has been reported. */
  isDone: boolean;
  /** Except for some that it could not take, and that the next pass reports. */
  isPartial?: boolean;
}

/**
 * Hands each increment and crossing out exactly once, to the one publisher of a process. A pass costs in
 * proportion to the counters that changed, and takes as many calls as it needs, each of them short.
 * Now and then it also reports a counter that has not changed.
 */
export interface ChangeFeed {
  collect(): Awaitable<Collected>;
  /**
   * A pass over only the deleted and expired counters that still have increments to report, and
   * the crossings. They take memory until then, so run this a few times a second, whatever the interval.
   */
  collectRemoved(): Awaitable<Collected>;
  /** The end of a counter with nothing to report is reported only while its key is watched. */
  watch(key: string): void;
  unwatch(key: string): void;
}
