/** The routes that every key space has: one lists its keys, and one deletes many of them. */
import type { KeySpace, Listed } from '../../store/key-spaces.js';
import type { Store } from '../../store/store.js';
import { justAfter, laterStart } from '../../text/key-order.js';
import type { AppContext } from '../context.js';
import { type Arguments, type JsonSchema, optional } from '../input/fields.js';
import { cursorText, flag, SNAPSHOT_FIELDS, wholeNumber } from '../input/kinds.js';
import { keyOrder, SELECTION_FIELDS } from '../input/selection.js';
import { type SelectionArguments, toSelection } from '../input/selection.js';
import type { HttpSpace } from '../key-spaces.js';
import { about, COUNT, json, listOf, orNull } from '../openapi/shapes.js';
import { READ_PROBLEMS, record, STORE_PROBLEMS, TEXT } from '../openapi/shapes.js';
import { fillPage, formatOrderedCursor, Least } from '../ordered-walks.js';
import { type PageBuilder, parseOrderedCursor } from '../ordered-walks.js';
import { problemOf } from '../replies/outcomes.js';
import { problemReply, Refusal } from '../replies/problem.js';
import { JSON_HEADERS, jsonMembers, jsonReply } from '../replies/reply.js';
import type { Reply, ReplyFields } from '../replies/reply.js';
import { defineRoute, type DisconnectSignal, type Route } from '../route.js';
import { KEYS_PER_CALL, type PageReader, pages, pause } from '../walks.js';

const DELETES_PER_CALL = 512;
export const DEFAULT_LIMIT = 100;
export const MAX_ITEMS = 10_000;

export const PAGE_FIELDS = {
  limit: optional(wholeNumber(1, MAX_ITEMS), 'The size of a page. The default is 100.'),
  cursor: optional(cursorText, 'The "cursor" of the page before.'),
};

export const LIST_FIELDS = {
  ...SELECTION_FIELDS,
  order: optional(keyOrder, 'Ascending by the UTF-8 bytes of the keys, as with "from" or "to".'),
  ...PAGE_FIELDS,
  ...SNAPSHOT_FIELDS,
};

type ListArguments = Arguments<typeof LIST_FIELDS>;

interface ListPage {
  items: Listed[KeySpace][];
  cursor: string | null;
}

export const NEXT_CURSOR = about(orNull(TEXT), 'Leads to the next page, or is null on the last.');

/** The schema of a page of such items. */
export function pageOf(item: JsonSchema): JsonSchema {
  return record({ items: listOf(item), cursor: NEXT_CURSOR });
}

export function listingRoute(space: HttpSpace): Route {
  const { summary, reply, variant } = space.listing;
  return defineRoute({
    name: `GET /v1/${space.name}`,
    summary,
    access: 'read',
    fields: { ...LIST_FIELDS, ...variant?.fields },
    replies: { 200: reply },
    problems: ['invalid_cursor', ...READ_PROBLEMS],
    handle: (request, context) =>
      variant?.handle(request, context) ?? list(space, request.args, context, request.disconnect),
  });
}

async function list(
  { name, listing }: HttpSpace,
  args: ListArguments,
  { store, settings }: AppContext,
  disconnect: DisconnectSignal,
): Promise<Reply> {
  const isInOrder = (args.order ?? args.from ?? args.to) !== undefined;
  const read = isInOrder ? listInOrder : listAsStored;
  const { items, cursor } = await read(name, args, store, disconnect);
  return itemsReply(
    items.map((item) => listing.itemJson(item, settings)),
    { cursor },
  );
}

async function listInOrder(
  space: KeySpace,
  args: ListArguments,
  store: Store,
  disconnect: DisconnectSignal,
): Promise<ListPage> {
  const { limit = DEFAULT_LIMIT, cursor, snapshot } = args;
  const selection = toSelection(args);
  const from = laterStart(selection.from, cursor && justAfter(parseOrderedCursor(space, cursor)));
  const least = new Least<Listed[KeySpace]>(limit);
  const builder: PageBuilder<Listed[KeySpace]> = {
    least,
    add: (items) => items.forEach((item) => least.add(item.key, item)),
    endAfter: justAfter,
  };
  await fillPage(builder, { ...selection, space, from, snapshot }, store, disconnect);
  const items = least.sorted();
  const { bound } = least;
  return { items, cursor: bound === undefined ? null : formatOrderedCursor(space, bound) };
}

async function listAsStored(
  space: KeySpace,
  args: ListArguments,
  store: Store,
  disconnect: DisconnectSignal,
): Promise<ListPage> {
  const { limit = DEFAULT_LIMIT, cursor: start, snapshot } = args;
  const selection = toSelection(args);
  const items: Listed[KeySpace][] = [];
  let next: string | null = null;
  // One key is read past the page, by itself, so that a cursor is given only if there is more.
  const read: PageReader<Listed[KeySpace]> = (cursor) => {
    const wanted = Math.min(Math.max(limit - items.length, 1), KEYS_PER_CALL);
    return store.list({ ...selection, space, limit: wanted, cursor, snapshot });
  };
  for await (const page of pages(read, disconnect, start)) {
    if (items.length + page.items.length > limit) break;
    items.push(...page.items);
    next = page.cursor;
  }
  return { items, cursor: next };
}

export function itemsReply(items: readonly string[], rest: ReplyFields): Reply {
  const body = `{"items":[${items.join(',')}],${jsonMembers(rest)}}`;
  return { status: 200, headers: JSON_HEADERS, body };
}

export function clearRoute({ name: space, noun }: HttpSpace): Route {
  return defineRoute({
    name: `DELETE /v1/${space}`,
    summary: `Delete many ${noun}`,
    access: 'write',
    fields: {
      ...SELECTION_FIELDS,
      order: optional(
        keyOrder,
        'Has no effect, so that a delete can repeat the query of a listing.',
      ),
      all: optional(flag, 'Deletes every key. Without it, something must narrow the delete.'),
    },
    replies: { 200: json('How many keys were deleted.', record({ deleted: COUNT })) },
    problems: STORE_PROBLEMS,
    async handle({ args, disconnect }, { store }) {
      checkNarrowing(args, args.all ?? false);
      const request = { ...toSelection(args), space, limit: DELETES_PER_CALL };
      let deleted = 0;
      let cursor: string | undefined;
      for (;;) {
        const page = await store.clear({ ...request, cursor });
        if (page.outcome === 'cleared') deleted += page.deleted;
        const failure = page.outcome === 'cleared' ? page.failure : page;
        if (failure !== undefined) {
          return problemReply({ ...problemOf(failure), fields: { deleted } });
        }
        if (page.outcome !== 'cleared' || page.cursor === null) return jsonReply({ deleted });
        cursor = page.cursor;
        await pause(disconnect);
      }
    },
  });
}

/** An unset variable in a script must not widen a delete, so each argument has to narrow it. */
function checkNarrowing({ prefix, from, to, match }: SelectionArguments, all: boolean): void {
  const texts = { prefix, from, to, match: match?.literals.join('') };
  const given = Object.entries(texts).filter(([, text]) => text !== undefined);
  if (all === given.length > 0) {
    throw new Refusal(
      'invalid_argument',
      'Give either "all=true", or any of "prefix", "from", "to" and "match".',
    );
  }
  const idle = given.find(([, text]) => text === '');
  if (idle !== undefined) {
    throw new Refusal(
      'invalid_argument',
      `This "${idle[0]}" fits every key; narrow it, or delete every key with "all=true" alone.`,
    );
  }
}
