/**
 * What the sinks have yet to get, where several instances share a store. Each sink has a queue in two
 * stages: its backlog, in chunks that each collection adds to, and its batches, which have their ids.
 * The store keeps both as text that only the publisher reads.
 */
import type { ChangeFeed, CounterChange, KeyCrossing } from './change-feed.js';

/** What it reports is in the queues already. */
export interface SharedFeed extends ChangeFeed {
  readonly queues: SinkQueues;
}

/** Texts, and how many deltas they hold in all. */
export interface Packed {
  texts: string[];
  deltas: number;
}

export interface QueuedSink {
  identity: string;
  maxBacklog: number;
}

/** One instance's publisher. */
export interface Subscriber {
  sinks: readonly QueuedSink[];
  /** For so long after this instance's last pass, the others go on filling its sinks' backlogs. */
  absenceMs: number;
  /** After so long without an instance that has it, a sink's queue is dropped. */
  orphanLifeMs: number;
  /** What these add to every backlog. */
  pack(changes: readonly CounterChange[], crossings: readonly KeyCrossing[]): Packed;
  /** If not, the change is reported without its value. */
  needsValue(key: string): boolean;
  onDropped(identity: string, deltas: number): void;
}

export interface SinkQueues {
  /** Has every instance's feed add to the backlogs of these sinks: at once, or else from our next pass. */
  subscribe(subscriber: Subscriber): Promise<void>;
  /** Those of all instances, as of the last pass. */
  sinks(): readonly QueuedSink[];
  queueOf(identity: string): SinkQueue;
}

/** A queue at one instant. */
export interface QueueState {
  /** Who may send. The lease only avoids repeats: exactness rests on the versions. */
  holder: 'us' | 'another' | 'none';
  /** Why the last attempt at the first batch failed, if it did. */
  failure: string | undefined;
  /** Changes when chunks are replaced, and not when one is added. */
  backlogVersion: string;
  chunks: number;
  backlogDeltas: number;
  /** What the last merge left. */
  mergedDeltas: number;
  /** Where the backlog's window begins. */
  fromMs: number | undefined;
  /** Changes when the first batch is settled. */
  headVersion: string;
  batches: number;
  batchedDeltas: number;
}

/** `isApplied` is false if another instance was first. */
export type Changed = QueueState & { isApplied: boolean };

/** Each call may be repeated after it has rejected. */
export interface SinkQueue {
  look(): Promise<QueueState>;
  /** Takes the lease if it is free, or renews it. Only the holder's `failure` is kept. */
  hold(leaseMs: number, failure?: string): Promise<QueueState>;
  release(): Promise<QueueState>;
  /** If the version has changed meanwhile, these give other texts or none. */
  readChunks(start: number, count: number): Promise<string[]>;
  readHead(): Promise<{ text: string | undefined; headVersion: string }>;
  /** Replaces the chunks that `seen` counts by fewer. */
  merge(seen: QueueState, chunks: Packed): Promise<Changed>;
  /** Replaces them by batches, whose window ends at `toMs`. */
  seal(seen: QueueState, batches: Packed, toMs: number): Promise<Changed>;
  /** Replaces the first batch, which has so many deltas, by `parts`. */
  settle(headVersion: string, deltas: number, parts: Packed): Promise<Changed>;
}
