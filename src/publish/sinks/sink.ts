import type { Batch } from '../batch.js';

/** A `reason` is shown and logged, so it holds nothing of the target or of a reply's body. */
export type Outcome =
  | { result: 'delivered'; refusedDeltas?: number }
  | { result: 'failed'; reason: string; retryAfterMs?: number }
  | { result: 'refused'; reason: string; isTooLarge?: boolean };

/**
 * One try at sending a batch. A rejection counts as a failure. After a failure it is called again,
 * but never while an earlier call is running.
 */
export type Attempt = (signal: AbortSignal) => Promise<Outcome>;

export interface Sink {
  /**
   * Adds to the batch whatever else its bytes depend on, so that they are the same after a restart.
   * It is called for each batch in order, before `prepare`. A batch that is already pinned is
   * returned unchanged.
   */
  pin?(batch: Batch): Batch;
  /** Called once for each batch, so that every attempt sends the same bytes. */
  prepare(batch: Batch): Attempt;
  close?(): void;
}

/** Writes one line to standard output, and resolves to whether that worked. */
export type WriteLine = (line: string) => Promise<boolean>;
