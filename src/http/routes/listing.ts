/** The routes that every key space has: one lists its keys, and one deletes many of them. */
import type { KeySpace, Listed } from '../../store/key-spaces.js';
import type { Store } from '../../store/store.js';
import { type Arguments, type JsonSchema, optional } from '../input/fields.js';
import { cursorText, flag, keyPrefix, SNAPSHOT_FIELDS, wholeNumber } from '../input/kinds.js';
import type { HttpSpace } from '../key-spaces.js';
import { about, COUNT, json, listOf, orNull } from '../openapi/shapes.js';
import { READ_PROBLEMS, record, STORE_PROBLEMS, TEXT } from '../openapi/shapes.js';
import { problemOf } from '../replies/outcomes.js';
import { problemReply, Refusal } from '../replies/problem.js';
import { JSON_HEADERS, jsonMembers, jsonReply } from '../replies/reply.js';
import type { Reply, ReplyFields } from '../replies/reply.js';
import { defineRoute, type DisconnectSignal, type Route } from '../route.js';
import { KEYS_PER_CALL, type PageReader, pages, pause } from '../walks.js';

const DELETES_PER_CALL = 512;
const DEFAULT_LIMIT = 100;
export const MAX_ITEMS = 10_000;

export const LIST_FIELDS = {
  prefix: optional(keyPrefix, 'Only keys that start with this.'),
  limit: optional(wholeNumber(1, MAX_ITEMS), 'The size of a page. The default is 100.'),
  cursor: optional(cursorText, 'The "cursor" of the page before.'),
  ...SNAPSHOT_FIELDS,
};

type ListArguments = Arguments<typeof LIST_FIELDS>;

/** The schema of a page of such items. */
export function pageOf(item: JsonSchema): JsonSchema {
  const cursor = about(orNull(TEXT), 'Leads to the next page, or is null on the last.');
  return record({ items: listOf(item), cursor });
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
      variant?.handle(request, context) ??
      list(space, request.args, context.store, request.disconnect),
  });
}

async function list(
  { name: space, listing }: HttpSpace,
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
  return itemsReply(items.map(listing.itemJson), { cursor: next });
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
      prefix: optional(keyPrefix, 'Deletes the keys that start with this. It may not be empty.'),
      all: optional(flag, 'Deletes every key.'),
    },
    replies: { 200: json('How many keys were deleted.', record({ deleted: COUNT })) },
    problems: STORE_PROBLEMS,
    async handle({ args: { prefix, all = false }, disconnect }, { store }) {
      // An unset variable in a script must not delete everything.
      if (all ? prefix !== undefined : !prefix) {
        throw new Refusal(
          'invalid_argument',
          'Give either a "prefix" that is not empty, or "all=true".',
        );
      }
      const request = { space, prefix: prefix ?? '', limit: DELETES_PER_CALL };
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
