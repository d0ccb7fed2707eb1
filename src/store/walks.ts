/**
 * Going through many keys. Each call does a bounded amount of work and gives a cursor, so a page
 * may be short, or empty, and still not be the last. A key that is present from the first call to
 * the last comes exactly once, with the exceptions for Redis in docs/reference/redis.md.
 */
import { compareUtf8, justAfter } from '../text/key-order.js';
import { MAX_KEY_BYTES } from './bounds.js';
import type { KeySpace } from './key-spaces.js';
import type { Failure, SnapshotGone } from './results.js';

/** Which keys a walk is about. The parts combine, and keys compare by their UTF-8 bytes. */
export interface KeySelection {
  prefix: string;
  from?: string;
  /** Not included. A later call of a walk may give a lower one. */
  to?: string;
  /** It narrows what a walk gives, and not what the walk costs. */
  matches?: (key: string) => boolean;
}

export interface WalkRequest<Space = KeySpace> extends KeySelection {
  space: Space;
  /** Order is worth the engine's while even over all keys. Only a page's `isInOrder` promises it. */
  prefersOrder?: boolean;
  /** The most keys that this call may give, or remove. */
  limit: number;
  cursor?: string;
}

export function isSelected(key: string, { prefix, from = '', to, matches }: KeySelection): boolean {
  const isInRange = compareUtf8(key, from) >= 0 && (to === undefined || compareUtf8(key, to) < 0);
  return key.startsWith(prefix) && isInRange && (matches?.(key) ?? true);
}

/** The key of a walk whose range has room for only one, which can be looked up in one call. */
export function onlyKeyOf(request: WalkRequest<unknown>): string | undefined {
  const { from, to, cursor } = request;
  if (!from || cursor !== undefined || to !== justAfter(from)) return undefined;
  return Buffer.byteLength(from) <= MAX_KEY_BYTES && isSelected(from, request) ? from : undefined;
}

export interface ReadWalkRequest<Space = KeySpace> extends WalkRequest<Space> {
  snapshot?: string;
}

export interface Page<Item> {
  outcome: 'page';
  items: Item[];
  /** The items ascend, and every later page of this walk has only greater keys. */
  isInOrder?: boolean;
  /** `null` on the last page. */
  cursor: string | null;
}

/** The cursor is not from this key space of this run of the store. */
export interface BadCursor {
  outcome: 'bad_cursor';
}

export type WalkResult<Item> = Page<Item> | BadCursor | SnapshotGone | Failure;

export interface Cleared {
  outcome: 'cleared';
  /** Keys that had a value. Stale values and leases go too, uncounted. */
  deleted: number;
  cursor: string | null;
  /** Why it stopped short, if it did. The cursor then leads to the key that it could not remove. */
  failure?: Failure;
}

export interface Restored {
  /** As for `Stopped`, this many from the start took effect. One that has expired removes its key. */
  applied: number;
  failure?: Failure;
}
