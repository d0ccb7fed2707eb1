/** The listing of counters, which with `top` ranks them. */
import { optional } from '../../../http/input/fields.js';
import { wholeNumber } from '../../../http/input/kinds.js';
import { toSelection } from '../../../http/input/selection.js';
import type { SpaceHttp } from '../../../http/key-spaces.js';
import { about, COUNT, json, listOf, record, TEXT } from '../../../http/openapi/shapes.js';
import { Refusal } from '../../../http/replies/problem.js';
import { jsonMembers, type Reply } from '../../../http/replies/reply.js';
import type { DisconnectSignal, RouteRequest } from '../../../http/route.js';
import { itemsReply, LIST_FIELDS, MAX_ITEMS, pageOf } from '../../../http/routes/listing.js';
import { atOneInstant, KEYS_PER_CALL, type PageReader, pages } from '../../../http/walks.js';
import { MAX_LISTED_HOLDS } from '../../../store/holds.js';
import type { Store } from '../../../store/store.js';
import { compareUtf8 } from '../../../text/key-order.js';
import type { ListedCounter } from '../operations.js';
import { COUNTER_FIELDS, HELD, VALUE } from './replies.js';

const TOP_FIELDS = {
  top: optional(wholeNumber(1, MAX_ITEMS), 'Gives this many of the largest, with totals.'),
};

type TopRequest = RouteRequest<typeof LIST_FIELDS & typeof TOP_FIELDS>;

const LISTED_HOLD = record({ id: TEXT, by: VALUE, ttlMs: COUNT });
const LISTED = record(
  { key: TEXT, ...COUNTER_FIELDS },
  {
    held: HELD,
    holdCount: COUNT,
    holds: about(listOf(LISTED_HOLD), `The first ${MAX_LISTED_HOLDS} to run out.`),
  },
);

const RANKING = record({
  items: about(listOf(LISTED), 'The largest first, or with "order" by key.'),
  count: about(COUNT, 'Of all counters that match.'),
  sum: about({ type: 'integer' }, 'Of all counters that match. It may exceed 64 bits.'),
  consistent: about({ type: 'boolean' }, 'Whether all were read as of one instant.'),
});

export const listing: SpaceHttp<'counters'>['listing'] = {
  summary: 'List counters, or rank them',
  reply: json('A page, or with "top" a ranking.', { oneOf: [pageOf(LISTED), RANKING] }),
  itemJson,
  variant: {
    fields: TOP_FIELDS,
    handle: ({ args, disconnect }: TopRequest, { store }) =>
      args.top === undefined ? undefined : rank(args.top, args, store, disconnect),
  },
};

function itemJson({ key, value, ttlMs, held, holdCount, holds }: ListedCounter): string {
  if (holds === undefined) return `{${jsonMembers({ key, value, ttlMs })}}`;
  const each = holds.map((hold) => `{${jsonMembers(hold)}}`);
  return `{${jsonMembers({ key, value, ttlMs, held, holdCount })},"holds":[${each.join()}]}`;
}

function rank(
  size: number,
  args: TopRequest['args'],
  store: Store,
  disconnect: DisconnectSignal,
): Promise<Reply> {
  refusePaging(args);
  const selection = toSelection(args);
  return atOneInstant(args.snapshot, store, async (snapshot) => {
    const largest = new Largest(size, byRank);
    let count = 0;
    let sum = 0n;
    const read: PageReader<ListedCounter> = (cursor) =>
      store.list({ ...selection, space: 'counters', snapshot, limit: KEYS_PER_CALL, cursor });
    for await (const { items } of pages(read, disconnect)) {
      count += items.length;
      items.forEach((counter) => {
        sum += counter.value;
        largest.add(counter);
      });
    }
    const items = args.order ? largest.sorted().toSorted(byKey) : largest.sorted();
    return itemsReply(items.map(itemJson), { count, sum, consistent: snapshot !== undefined });
  });
}

export function refusePaging({ limit, cursor }: { limit?: number; cursor?: string }): void {
  if (limit !== undefined || cursor !== undefined) {
    throw new Refusal('invalid_argument', '"top" gives one page; leave out "limit" and "cursor".');
  }
}

/** The `size` items that rank first, of all that are added. It holds at most twice as many. */
export class Largest<Item> {
  private readonly size: number;
  private readonly byRank: (a: Item, b: Item) => number;
  private readonly kept: Item[] = [];
  /** Whatever ranks after this one is out of the running. */
  private last: Item | undefined;

  constructor(size: number, byRank: (a: Item, b: Item) => number) {
    this.size = size;
    this.byRank = byRank;
  }

  add(item: Item): void {
    if (this.last !== undefined && this.byRank(item, this.last) > 0) return;
    if (this.kept.push(item) === 2 * this.size) this.last = this.sorted().at(-1);
  }

  sorted(): readonly Item[] {
    this.kept.sort(this.byRank).splice(this.size);
    return this.kept;
  }
}

/** Ties go by key, so that the answer does not depend on the order of the walk. */
function byRank(a: ListedCounter, b: ListedCounter): number {
  if (a.value !== b.value) return a.value > b.value ? -1 : 1;
  return byKey(a, b);
}

function byKey(a: ListedCounter, b: ListedCounter): number {
  return compareUtf8(a.key, b.key);
}
