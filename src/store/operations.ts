/**
 * What the operations of all key spaces share. The caller has already checked keys, ranges and sizes
 * against `bounds.ts`.
 */
import { createHash } from 'node:crypto';

/** At most one of the two. */
export interface Expiring {
  ttlMs?: number;
  /** A time of day. If it has passed by the time that the operation runs, the key lasts 1 ms. */
  expiresAtMs?: number;
}

/** For a fingerprint. */
export function describeExpiry({ ttlMs, expiresAtMs }: Expiring): unknown {
  return expiresAtMs === undefined ? ttlMs : `@${expiresAtMs}`;
}

/** For a fingerprint. */
export function digest(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest().toString('base64url', 0, 18);
}

/** A plain increment, one of very many. Its key stays in the UTF-8 it came in, and costs no string. */
export interface BulkIncrement {
  bytes: Buffer;
  keyStart: number;
  keyEnd: number;
  by: bigint;
}

/** A request of a session, which is a caller's run of requests, one at a time. */
export interface Sequenced {
  session: string;
  sequence: number;
  /** Of the request, so that another one under the same number is not taken for a repeat. */
  fingerprint: number;
}

/** A request that comes to the store in several calls, of which this one starts at `offset`. */
export interface SequencedPart extends Sequenced {
  offset: number;
}
