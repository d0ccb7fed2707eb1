/** What the supervisor and the log's thread tell each other. */
import type { SaveSize } from './folder-budget.js';
import type { LogStart } from './write-log.js';

export interface CommitterSetup extends LogStart, SaveSize {
  /** By how much the store's clock is ahead of the folder's. */
  shiftMs: number;
}

/** The log's thread handles requests in order, with its next cut. */
export type LogRequest =
  /** Events to log. Even an empty list gets a frame, which records the time. */
  | { type: 'events'; events: Uint8Array[]; chargeWords: number }
  /** Begins a save; only one may run at a time. `events` rebuild the publisher's whole state. */
  | { type: 'checkpoint'; events: Uint8Array[]; isShared?: boolean }
  /** Records that the supervisor has scanned for a shared checkpoint. */
  | { type: 'page'; payload: Uint8Array[]; isLast: boolean }
  | { type: 'abandonCheckpoint' };

export type LogReport =
  | { type: 'saved'; bytes: number }
  | { type: 'saveFailed'; reason: string }
  /** A checkpoint would now free more than it costs, or writes wait for one. */
  | { type: 'outgrown' }
  | { type: 'diskFull'; reason: string }
  | { type: 'diskFreed' }
  /** Nothing more will be durable. */
  | { type: 'failed'; reason: string };

export interface LogObserver {
  synced(durationMs: number): void;
  resized(logBytes: number): void;
}

/** The supervisor's hold on a running `GroupCommitter`. */
export interface LogThread {
  post(request: LogRequest): void;
  /** Resolves once it can no longer touch the disk. */
  stop(): Promise<void>;
}
