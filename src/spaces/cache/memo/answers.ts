import type { Failure } from '../../../store/results.js';
import type { StaleEntry } from '../operations.js';

export interface Content {
  value: Buffer;
  contentType: string | undefined;
  contentEncoding: string | undefined;
}

/** These are labels of a metric and fields of /v1/stats, so none may be renamed. */
export const LOAD_OUTCOMES = [
  'ok',
  'not_found',
  'failed',
  'too_large',
  'timed_out',
  'overloaded',
] as const;
export type LoadOutcome = (typeof LOAD_OUTCOMES)[number];

export interface LoadFailure {
  outcome: Exclude<LoadOutcome, 'ok' | 'not_found'>;
  /** Completes the sentence "The loader ...". Callers see it, so it never quotes a source. */
  reason: string;
}

export interface NotFound {
  outcome: 'not_found';
}

export interface Value extends Content {
  outcome: 'value';
  /** `undefined` if the value was not stored. */
  etag: string | undefined;
  /** Negative once the value is stale. */
  ttlMs: number | null;
}

/** A wait that ended before the computation did. */
export interface Unanswered {
  outcome: 'still_computing' | 'too_many_waiters' | 'stopping' | 'caller_left';
}

export interface Leased {
  outcome: 'leased';
  lease: string;
  ttlMs: number;
}

/** How an answer came about, in the terms of RFC 9211. It is a hit unless it was forwarded. */
export interface Provenance {
  forwarded?: 'miss' | 'stale';
  collapsed?: boolean;
}

export type LoadResult = Value | NotFound | LoadFailure | Unanswered;
export type LoaderAnswer = (LoadResult | Failure) & Provenance;
export type LeaseAnswer = (Value | Leased | Unanswered | Failure) & Provenance;

export function staleValue({ staleForMs, ...entry }: StaleEntry): Value {
  return { ...entry, outcome: 'value', ttlMs: -Math.max(1, staleForMs) };
}
