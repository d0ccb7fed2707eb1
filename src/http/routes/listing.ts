import type { DisconnectSignal } from '../../memo/waiters.js';
import { SNAPSHOT_FIELDS } from '../../spaces/counters/http/arguments.js';
import { TopCounters } from '../../spaces/counters/http/top.js';
import type { ListedCounter } from '../../spaces/counters/operations.js';
import type { KeySpace, Listed } from '../../store/key-spaces.js';
import type { Store } from '../../store/store.js';
import { type Arguments, optional } from '../input/fields.js';
import { cursorText, keyPrefix, wholeNumber } from '../input/kinds.js';
import { COUNTER_LISTING, ENTRY_LISTING } from '../openapi/replies.js';
import { LIMIT_LISTING, LIST_PROBLEMS } from '../openapi/replies.js';
import { Refusal } from '../replies/problem.js';
import { JSON_HEADERS, jsonMembers, type Reply, type ReplyFields } from '../replies/reply.js';
import { defineRoute } from '../route.js';
import { KEYS_PER_CALL, OWN_SNAPSHOT_TTL_MS, type PageReader, pages } from '../walks.js';

const DEFAULT_LIMIT = 100;
const MAX_ITEMS = 10_000;

const LIST_FIELDS = {
  prefix: optional(keyPrefix, 'Only keys that start with this.'),
  limit: optional(wholeNumber(1, MAX_ITEMS), 'The size of a page. The default is 100.'),
  cursor: optional(cursorText, 'The "cursor" of the page before.'),
  ...SNAPSHOT_FIELDS,
};

type ListArguments = Arguments<typeof LIST_FIELDS>;

export const listingRoutes = [
  defineRoute({
    name: 'GET /v1/counters',
    summary: 'List counters, or rank them',
    access: 'read',
    fields: {
      ...LIST_FIELDS,
      top: optional(wholeNumber(1, MAX_ITEMS), 'Gives this many of the largest, with totals.'),
    },
    replies: { 200: COUNTER_LISTING },
    problems: LIST_PROBLEMS,
    handle: ({ args, disconnect }, { store }) =>
      args.top === undefined
        ? list('counters', args, store, disconnect)
        : rank(args.top, args, store, disconnect),
  }),
  defineRoute({
    name: 'GET /v1/cache',
    summary: 'List entries',
    access: 'read',
    fields: LIST_FIELDS,
    replies: { 200: ENTRY_LISTING },
    problems: LIST_PROBLEMS,
    handle: ({ args, disconnect }, { store }) => list('cache', args, store, disconnect),
  }),
  defineRoute({
    name: 'GET /v1/limits',
    summary: 'List the keys that have used some of a limit',
    access: 'read',
    fields: LIST_FIELDS,
    replies: { 200: LIMIT_LISTING },
    problems: LIST_PROBLEMS,
    handle: ({ args, disconnect }, { store }) => list('limits', args, store, disconnect),
  }),
];

async function list(
  space: KeySpace,
  { prefix = '', limit = DEFAULT_LIMIT, cursor: start, snapshot }: ListArguments,
  store: Store,
  disconnect: DisconnectSignal,
): Promise<Reply> {
  const items: Listed[KeySpace][] = [];
  let next: string | null = null;
  // One key is read past the page, by itself, so that a cursor is given only if there is more.
  const read: PageReader<Listed[KeySpace]> = (cursor) => {
    const wanted = Math.min(Math.max(limit - items.length, 1), KEYS_PER_CALL);
    return store.list({ space, prefix, limit: wanted, cursor, snapshot });
  };
  for await (const page of pages(read, disconnect, start)) {
    if (items.length + page.items.length > limit) break;
    items.push(...page.items);
    next = page.cursor;
  }
  return itemsReply(items, { cursor: next });
}

async function rank(
  size: number,
  args: ListArguments,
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
    return itemsReply(top.largest(), { count: top.count, sum: top.sum, consistent });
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

function itemsReply(items: readonly Listed[KeySpace][], rest: ReplyFields): Reply {
  const texts = items.map((item) =>
    'limits' in item ? JSON.stringify(item) : `{${jsonMembers({ ...item })}}`,
  );
  const body = `{"items":[${texts.join(',')}],${jsonMembers(rest)}}`;
  return { status: 200, headers: JSON_HEADERS, body };
}
