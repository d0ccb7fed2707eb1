/**
 * Pages in the order of their keys, from a store that may give its keys in any order. A page keeps
 * the least of all that a walk gives, and the walk ends early for as long as the store is in order.
 */
import { MAX_KEY_BYTES } from '../store/bounds.js';
import type { KeySpace, Listed } from '../store/key-spaces.js';
import { digest } from '../store/operations.js';
import type { Store } from '../store/store.js';
import type { ReadWalkRequest } from '../store/walks.js';
import { compareUtf8, earlierEnd } from '../text/key-order.js';
import { Refusal } from './replies/problem.js';
import type { DisconnectSignal } from './route.js';
import { KEYS_PER_CALL, type PageReader, pages } from './walks.js';

/** A call reads this share of what the walk has read so far, which bounds what it reads in vain. */
const READ_AHEAD_SHARE = 1 / 8;

/** The `size` values with the least keys, of all that are added. It holds at most twice as many. */
export class Least<Value> {
  readonly size: number;
  /** Set once there are more keys than `size`. No key after it is among the least. */
  bound: string | undefined;
  private readonly values = new Map<string, Value>();

  constructor(size: number) {
    this.size = size;
  }

  get(key: string): Value | undefined {
    return this.values.get(key);
  }

  /** A key that is turned away or dropped is never taken again, since the bound only falls. */
  add(key: string, value: Value): void {
    const { bound, size, values } = this;
    if (bound !== undefined && compareUtf8(key, bound) > 0) return;
    if (values.set(key, value).size > (bound === undefined ? size : 2 * size)) this.trim();
  }

  /** Ascending. After this call, `bound` is the last one's key if any were left out. */
  sorted(): Value[] {
    return this.trim().map((key) => this.values.get(key) as Value);
  }

  private trim(): string[] {
    const keys = [...this.values.keys()].sort(compareUtf8);
    const dropped = keys.splice(this.size);
    for (const key of dropped) this.values.delete(key);
    if (dropped.length > 0) this.bound = keys.at(-1);
    return keys;
  }
}

/** What makes one page of the items of a walk. */
export interface PageBuilder<Item> {
  least: Least<unknown>;
  add(items: readonly Item[]): void;
  /** No key from this one on adds to a value up to `bound`. `undefined` if any key may. */
  endAfter(bound: string): string | undefined;
}

export async function fillPage<Space extends KeySpace>(
  builder: PageBuilder<Listed[Space]>,
  request: Omit<ReadWalkRequest<Space>, 'limit' | 'cursor'>,
  store: Store,
  disconnect: DisconnectSignal,
): Promise<void> {
  const { least } = builder;
  let { to } = request;
  let wanted = least.size + 1;
  let readCount = 0;
  const read: PageReader<Listed[Space]> = (cursor) => {
    const limit = Math.min(wanted, KEYS_PER_CALL);
    return store.list({ ...request, prefersOrder: true, to, limit, cursor });
  };
  for await (const { items, isInOrder } of pages(read, disconnect)) {
    builder.add(items);
    // Even a walk in no order then reads the values of ever fewer keys.
    if (least.bound !== undefined) to = earlierEnd(to, builder.endAfter(least.bound));
    const last = items.at(-1);
    if (isInOrder && last && to !== undefined && compareUtf8(last.key, to) >= 0) return;
    readCount += items.length;
    wanted = isInOrder ? Math.max(wanted, Math.ceil(readCount * READ_AHEAD_SHARE)) : Infinity;
  }
}

/**
 * The last key of a page, and nothing of the store, so it holds after a restart and on any instance.
 * The hash tells it from a cursor of another `kind` of page, and from one that was cut short.
 */
export function formatOrderedCursor(kind: string, last: string): string {
  return `${Buffer.from(last).toString('base64url')}.${digest(`${kind}\n${last}`).slice(0, 8)}`;
}

export function parseOrderedCursor(kind: string, cursor: string): string {
  const bytes = Buffer.from(cursor.split('.', 1)[0], 'base64url');
  const last = bytes.toString();
  if (bytes.length <= MAX_KEY_BYTES && formatOrderedCursor(kind, last) === cursor) return last;
  throw foreignCursor();
}

export function foreignCursor(): Refusal {
  return new Refusal(
    'invalid_cursor',
    '"cursor" is not from this query; repeat the arguments of the page before, or start without it.',
  );
}
