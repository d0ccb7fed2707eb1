/** Adds up counters, in one group for each filling of a pattern's named gaps. */
import { type Arguments, optional, required } from '../../../http/input/fields.js';
import { SNAPSHOT_FIELDS, wholeNumber } from '../../../http/input/kinds.js';
import { keyPattern, RANGE_FIELDS, toSelection } from '../../../http/input/selection.js';
import { about, COUNT, json, listOf } from '../../../http/openapi/shapes.js';
import { READ_PROBLEMS, record, TEXT } from '../../../http/openapi/shapes.js';
import { fillPage, foreignCursor, formatOrderedCursor } from '../../../http/ordered-walks.js';
import { Least, type PageBuilder, parseOrderedCursor } from '../../../http/ordered-walks.js';
import { Refusal } from '../../../http/replies/problem.js';
import { JSON_HEADERS, jsonMembers } from '../../../http/replies/reply.js';
import { defineRoute, type DisconnectSignal } from '../../../http/route.js';
import { DEFAULT_LIMIT, MAX_ITEMS, NEXT_CURSOR } from '../../../http/routes/listing.js';
import { PAGE_FIELDS } from '../../../http/routes/listing.js';
import { atOneInstant, KEYS_PER_CALL, type PageReader, pages } from '../../../http/walks.js';
import type { Store } from '../../../store/store.js';
import type { ReadWalkRequest } from '../../../store/walks.js';
import { compareUtf8, laterStart } from '../../../text/key-order.js';
import type { ListedCounter } from '../operations.js';
import { Grouping } from './grouping.js';
import { Largest, refusePaging } from './top.js';

/** A ranking holds every group until its walk ends, since any key may add to any of them. */
const MAX_RANKED_GROUPS = 100_000;
const CURSOR_KIND = 'sums';

const FIELDS = {
  match: required(keyPattern, 'Each {name} makes groups, and each * is summed over.'),
  ...RANGE_FIELDS,
  ...PAGE_FIELDS,
  top: optional(
    wholeNumber(1, MAX_ITEMS),
    `Gives this many groups with the largest sums, out of at most ${MAX_RANKED_GROUPS}.`,
  ),
  ...SNAPSHOT_FIELDS,
};

const GROUP = record({
  labels: about({ type: 'object', additionalProperties: TEXT }, 'What fills each named gap.'),
  count: about(COUNT, 'How many counters the group has.'),
  sum: about({ type: 'integer' }, 'Exact. It may exceed 64 bits.'),
});

const SUMS = record(
  { groups: listOf(GROUP), cursor: NEXT_CURSOR },
  { consistent: about({ type: 'boolean' }, 'Only there, and false, if not read at one instant.') },
);

interface Group {
  text: string;
  count: number;
  sum: bigint;
}

interface Query {
  grouping: Grouping;
  walk: Omit<ReadWalkRequest<'counters'>, 'limit'>;
  store: Store;
  disconnect: DisconnectSignal;
}

interface Sums {
  groups: readonly Group[];
  cursor: string | null;
}

export const sumsRoute = defineRoute({
  name: 'GET /v1/sums',
  summary: 'Add up counters, in groups',
  access: 'read',
  fields: FIELDS,
  replies: { 200: json('A page of groups, or with "top" the largest.', SUMS) },
  problems: ['invalid_cursor', 'too_many_groups', ...READ_PROBLEMS],
  handle({ args, disconnect }, { store }) {
    if (args.top !== undefined) refusePaging(args);
    const grouping = new Grouping(args.match);
    // Finding a key's group matches it, so the store is not asked to match it too.
    const { prefix, from, to } = toSelection(args);
    return atOneInstant(args.snapshot, store, async (snapshot) => {
      const walk = { space: 'counters', prefix, from, to, snapshot } as const;
      const query = { grouping, walk, store, disconnect };
      const { groups, cursor } = await (args.top ? rank(args.top, query) : readPage(args, query));
      const list = groups.map((group) => groupJson(group, grouping)).join(',');
      const rest = jsonMembers({ cursor, consistent: snapshot === undefined ? false : undefined });
      return { status: 200, headers: JSON_HEADERS, body: `{"groups":[${list}],${rest}}` };
    });
  },
});

async function readPage(
  { limit = DEFAULT_LIMIT, cursor }: Arguments<typeof FIELDS>,
  { grouping, walk, store, disconnect }: Query,
): Promise<Sums> {
  const after = cursor === undefined ? undefined : parseOrderedCursor(CURSOR_KIND, cursor);
  if (after !== undefined && grouping.textOf(after) !== after) throw foreignCursor();
  const least = new Least<Group>(limit);
  const open = (text: string): Group => {
    const group = { text, count: 0, sum: 0n };
    if (after === undefined || compareUtf8(text, after) > 0) least.add(text, group);
    return group;
  };
  const builder: PageBuilder<ListedCounter> = {
    least,
    add: (counters) => addUp(counters, grouping, (text) => least.get(text) ?? open(text)),
    endAfter: (text) => grouping.endAfter(text),
  };
  const from = laterStart(walk.from, after && grouping.startAfter(after));
  await fillPage(builder, { ...walk, from }, store, disconnect);
  const groups = least.sorted();
  const { bound } = least;
  return { groups, cursor: bound === undefined ? null : formatOrderedCursor(CURSOR_KIND, bound) };
}

async function rank(size: number, { grouping, walk, store, disconnect }: Query): Promise<Sums> {
  const groups = new Map<string, Group>();
  const open = (text: string): Group => {
    if (groups.size === MAX_RANKED_GROUPS) {
      throw new Refusal(
        'too_many_groups',
        `"top" ranks at most ${MAX_RANKED_GROUPS} groups; narrow "match", or page through them without "top".`,
      );
    }
    const group = { text, count: 0, sum: 0n };
    groups.set(text, group);
    return group;
  };
  const read: PageReader<ListedCounter> = (cursor) =>
    store.list({ ...walk, limit: KEYS_PER_CALL, cursor });
  for await (const { items } of pages(read, disconnect)) {
    addUp(items, grouping, (text) => groups.get(text) ?? open(text));
  }
  const largest = new Largest(size, byRank);
  for (const group of groups.values()) largest.add(group);
  return { groups: largest.sorted(), cursor: null };
}

function addUp(
  counters: readonly ListedCounter[],
  grouping: Grouping,
  groupOf: (text: string) => Group,
): void {
  let group: Group | undefined;
  for (const { key, value } of counters) {
    const text = grouping.textOf(key);
    if (text === undefined) continue;
    // Keys in order mostly follow one of their own group, which saves a look-up.
    if (group?.text !== text) group = groupOf(text);
    group.count++;
    group.sum += value;
  }
}

function byRank(a: Group, b: Group): number {
  if (a.sum !== b.sum) return a.sum > b.sum ? -1 : 1;
  return compareUtf8(a.text, b.text);
}

/** The labels are never an object's properties, where `__proto__` would be more than a name. */
function groupJson({ text, count, sum }: Group, grouping: Grouping): string {
  const labels = grouping
    .labelsOf(text)
    .map(([name, value]) => `${JSON.stringify(name)}:${JSON.stringify(value)}`);
  return `{"labels":{${labels.join(',')}},"count":${count},"sum":${sum}}`;
}
