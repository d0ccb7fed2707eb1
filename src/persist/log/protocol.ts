/** What the supervisor and the log's thread tell each other. */
import type { SaveSize } from './folder-budget.js';
import type { LogStart } from './write-log.js';

export interface CommitterSetup extends LogStart, SaveSize {
  /** By how much the store's clock is ahead of the folder's. */
  shiftMs: number;
}

/** Each is taken up with the next cut, in order. */
export type LogRequest =
  /** To be logged, even if there are none: the frame then records the time. */
  | { type: 'events'; events: Uint8Array[]; chargeWords: number }
  /** One at a time. `events` hold all that the earlier ones came to. */
  | { type: 'checkpoint'; events: Uint8Array[]; isShared?: boolean }
  /** Of a shared checkpoint: records that the supervisor has scanned. */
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
