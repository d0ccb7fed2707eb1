/**
 * Going through many keys. Each call does a bounded amount of work and gives a cursor, so a page
 * may be short, or empty, and still not be the last. A key that is present from the first call to
 * the last comes exactly once, with the exceptions for Redis in docs/reference/redis.md.
 */
import type { ListedUsage, Usage } from '../spaces/limits/usage.js';
import type { Failure, SnapshotGone } from './results.js';

export type KeySpace = 'counters' | 'cache' | 'limits';

export interface WalkRequest<Space = KeySpace> {
  space: Space;
  prefix: string;
  /** The most keys that this call may give, or remove. */
  limit: number;
  cursor?: string;
}

export interface ReadWalkRequest<Space = KeySpace> extends WalkRequest<Space> {
  snapshot?: string;
}

export interface Page<Item> {
  outcome: 'page';
  items: Item[];
  /** `null` on the last page. */
  cursor: string | null;
}

/** The cursor is not from this key space of this run of the store. */
export interface BadCursor {
  outcome: 'bad_cursor';
}

export type WalkResult<Item> = Page<Item> | BadCursor | SnapshotGone | Failure;

export interface ListedCounter {
  key: string;
  value: bigint;
  ttlMs: number | null;
}

export interface ListedEntry {
  key: string;
  bytes: number;
  etag: string;
  ttlMs: number | null;
}

export interface ListedLimits {
  key: string;
  limits: ListedUsage[];
}

export interface Listed {
  counters: ListedCounter;
  cache: ListedEntry;
  limits: ListedLimits;
}

export interface Cleared {
  outcome: 'cleared';
  /** Keys that had a value. Stale values and leases go too, uncounted. */
  deleted: number;
  cursor: string | null;
  /** Why it stopped short, if it did. The cursor then leads to the key that it could not remove. */
  failure?: Failure;
}

/** Times are milliseconds since 1970, or `null` for never. */
export interface SavedCounter {
  kind: 'counter';
  key: string;
  value: bigint;
  expiresAtMs: number | null;
}

export interface SavedEntry {
  kind: 'entry';
  key: string;
  value: Uint8Array;
  contentType?: string;
  contentEncoding?: string;
  /** Left out, the entry gets a new one. Only the store's own save may bring an old one back. */
  etag?: string;
  expiresAtMs: number | null;
  staleMs: number;
}

/** Each usage says when it is over. */
export interface SavedLimits {
  kind: 'limits';
  key: string;
  usages: readonly Usage[];
}

/** What is remembered of a request with an idempotency key; see `idempotency.ts`. */
export interface SavedIdempotencyRecord {
  kind: 'idempotency';
  key: string;
  text: string;
  expiresAtMs: number;
}

export type SavedItem = SavedCounter | SavedEntry | SavedLimits | SavedIdempotencyRecord;
export type SavedSpace = KeySpace | 'idempotency';

export interface Restored {
  /** As for `Stopped`, this many from the start took effect. One that has expired removes its key. */
  applied: number;
  failure?: Failure;
}
