/**
 * A session is a caller's run of requests, one at a time, each with a higher sequence number. The
 * store remembers only the latest, so retries are safe at the cost of one record for each session.
 */
import { MAX_SEQUENCE } from '../../store/bounds.js';
import type { Result } from '../../store/key-spaces.js';
import type { Sequenced } from '../../store/operations.js';
import type { Failure } from '../../store/results.js';
import type { TextWriter } from '../../text/text-writer.js';
import { beginRecord, endRecord, unpackResults } from './record.js';

const COMMA = 0x2c;
const ZERO = 0x30;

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
): TextWriter {
  const text = beginRecord().number(sequence).text(',').number(fingerprint);
  return endRecord(text.text(',').number(progress.done), progress.results);
}

/** The first bytes of a record, which hold all of its sequence number and the comma after it. */
export const SEQUENCE_BYTES = `[${MAX_SEQUENCE},`.length;

/** `start` is the start of a session's record. */
export function sequenceOf(start: Uint8Array): number {
  let sequence = 0;
  for (let at = 1; at < SEQUENCE_BYTES && start[at] !== COMMA; at++)
    sequence = sequence * 10 + start[at] - ZERO;
  return sequence;
}

/** `text` is the session's record, unless it has none or that of an earlier request. */
export function progressOf(request: Sequenced, text: string | undefined): Progress | Failure {
  if (text === undefined) return NOT_BEGUN;
  const [sequence, fingerprint, done, ...packed] = JSON.parse(text) as [
    number,
    number,
    number,
    ...unknown[],
  ];
  if (sequence > request.sequence) return { outcome: 'stale_sequence' };
  if (fingerprint !== request.fingerprint) return { outcome: 'idempotency_mismatch' };
  return { done, results: unpackResults(packed) };
}
