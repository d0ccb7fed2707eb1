/**
 * A session is a caller's run of requests, one at a time, each with a higher sequence number. The
 * store remembers only the latest, so retries are safe at the cost of one record for each session.
 */
import type { Result } from '../../store/key-spaces.js';
import type { Sequenced } from '../../store/operations.js';
import type { Failure } from '../../store/results.js';
import { packResults, unpackResults } from './record.js';

/**
 * How far a request has got: so many of its operations are done, with these results if it keeps any.
 * If a refusal ended it, that is the only result, and `done` is the place of the refused operation.
 */
export interface Progress {
  readonly done: number;
  readonly results: readonly Result[];
}

export const NOT_BEGUN: Progress = { done: 0, results: [] };

/** The record stands among those of idempotency keys, whose keys all start with a digit. */
export function sessionRecordKey({ session }: Sequenced): string {
  return `s:${session}`;
}

/** This is a stored format. */
export function formatSessionRecord(
  { sequence, fingerprint }: Sequenced,
  progress: Progress,
): string {
  return `[${sequence},${fingerprint},${progress.done}${packResults(progress.results)}]`;
}

/** What the session's record, if there is one, says of `request`. */
export function progressOf(request: Sequenced, text: string | undefined): Progress | Failure {
  const latest = text === undefined ? 0 : Number(text.slice(1, text.indexOf(',')));
  if (text === undefined || latest < request.sequence) return NOT_BEGUN;
  if (latest > request.sequence) return { outcome: 'stale_sequence' };
  const [, fingerprint, done, ...packed] = JSON.parse(text) as [
    number,
    number,
    number,
    ...unknown[],
  ];
  if (fingerprint !== request.fingerprint) return { outcome: 'idempotency_mismatch' };
  return { done, results: unpackResults(packed) };
}
