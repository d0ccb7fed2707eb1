/** The listing of counters, which with `top` ranks them. */
import { optional } from '../../../http/input/fields.js';
import { wholeNumber } from '../../../http/input/kinds.js';
import type { SpaceHttp } from '../../../http/key-spaces.js';
import { about, COUNT, json, listOf, record, TEXT } from '../../../http/openapi/shapes.js';
import { Refusal } from '../../../http/replies/problem.js';
import { jsonMembers, type Reply } from '../../../http/replies/reply.js';
import type { DisconnectSignal, RouteRequest } from '../../../http/route.js';
import { itemsReply, LIST_FIELDS, MAX_ITEMS, pageOf } from '../../../http/routes/listing.js';
import { KEYS_PER_CALL, type PageReader, pages } from '../../../http/walks.js';
import type { Store } from '../../../store/store.js';
import type { ListedCounter } from '../operations.js';
import { COUNTER_FIELDS } from './replies.js';

/** A walk releases its own snapshot. This ends one whose worker died before it could. */
const OWN_SNAPSHOT_TTL_MS = 10 * 60_000;

const TOP_FIELDS = {
  top: optional(wholeNumber(1, MAX_ITEMS), 'Gives this many of the largest, with totals.'),
};

type TopRequest = RouteRequest<typeof LIST_FIELDS & typeof TOP_FIELDS>;

const LISTED = record({ key: TEXT, ...COUNTER_FIELDS });

const RANKING = record({
  items: about(listOf(LISTED), 'The largest first.'),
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

function itemJson(counter: ListedCounter): string {
  return `{${jsonMembers({ ...counter })}}`;
}

async function rank(
  size: number,
  args: TopRequest['args'],
  store: Store,
  disconnect: DisconnectSignal,
): Promise<Reply> {
  if (args.limit !== undefined || args.cursor !== undefined) {
    throw new Refusal('invalid_argument', '"top" gives one page; leave out "limit" and "cursor".');
  }
  const rankAt = async (snapshot: string | undefined): Promise<Reply> => {
    const top = new TopCounters(size);
    const request = { space: 'counters', prefix: args.prefix ?? '', snapshot } as const;
    const read: PageReader<ListedCounter> = (cursor) =>
      store.list({ ...request, limit: KEYS_PER_CALL, cursor });
    for await (const { items } of pages(read, disconnect)) items.forEach((item) => top.add(item));
    const consistent = snapshot !== undefined;
    return itemsReply(top.largest().map(itemJson), { count: top.count, sum: top.sum, consistent });
  };
  if (args.snapshot !== undefined) return rankAt(args.snapshot);

  const own = await store.takeSnapshot(OWN_SNAPSHOT_TTL_MS);
  if (own.outcome === 'snapshot') {
    try {
      return await rankAt(own.id);
    } catch (error) {
      // The caller named no snapshot, so the loss of ours is not theirs to handle.
      if (!(error instanceof Refusal && error.problem.code === 'snapshot_gone')) throw error;
    } finally {
      await store.releaseSnapshot(own.id);
    }
  }
  return rankAt(undefined);
}

/** The largest counters of all that are added, and their totals. It holds at most twice `size`. */
class TopCounters {
  count = 0;
  sum = 0n;
  private readonly size: number;
  private readonly kept: ListedCounter[] = [];
  /** Whatever ranks after this one is out of the running. */
  private last: ListedCounter | undefined;

  constructor(size: number) {
    this.size = size;
  }

  add(counter: ListedCounter): void {
    this.count++;
    this.sum += counter.value;
    if (this.last !== undefined && byRank(counter, this.last) > 0) return;
    if (this.kept.push(counter) === 2 * this.size) this.last = this.largest().at(-1);
  }

  largest(): readonly ListedCounter[] {
    this.kept.sort(byRank).splice(this.size);
    return this.kept;
  }
}

/** Ties go by key, so that the answer does not depend on the order of the walk. */
function byRank(a: ListedCounter, b: ListedCounter): number {
  if (a.value !== b.value) return a.value > b.value ? -1 : 1;
  return a.key < b.key ? -1 : 1;
}
