/** Makes folders of a listing in order, and skips the rest of a large one. */
import { withQuery } from '../shared/api.js';
import { serviceNowMs } from '../shared/connection.js';
import { afterFolder, folderOf, literalPattern } from '../shared/key-text.js';
import type { Space } from '../shared/place.js';
import { readWalk } from '../shared/reader.js';

/** How many keys one request lists, and how many of a folder are counted before it is skipped. */
export const BATCH_SIZE = 1000;

export interface Search {
  text: string;
  /** Whether the text may be anywhere in a key, and not only at its start. */
  isAnywhere: boolean;
}

/** Its numbers come as digits. Only a counter has a value. */
export interface Item {
  key: string;
  value?: string;
}

export interface Totals {
  count: number;
  sum: bigint;
}

export interface Row extends Totals {
  /** Set if the row has several keys: what they all start with. */
  folder?: string;
  first: Item;
  /** All that were read. */
  keys: string[];
  readAtMs: number;
  /** The folder may have more keys than were counted. */
  isCut: boolean;
}

export interface Page {
  rows: Row[];
  /** The first key of the next page, if there is one. */
  next?: string;
  isLoading: boolean;
}

export interface PageRequest {
  space: Space;
  search: Search;
  from: string | undefined;
  size: number;
}

interface Listing {
  items: Item[];
  cursor: string | null;
}

/** Gives the page after each request, since on Redis each one scans every key. */
export async function* readPage(
  { space, search, from, size }: PageRequest,
  signal: AbortSignal,
): AsyncGenerator<Page> {
  const rows: Row[] = [];
  const query = { ...selectionOf(search), order: 'key', limit: String(BATCH_SIZE) };
  let position: { from?: string; cursor?: string } = { from };
  for (;;) {
    const path = withQuery(`v1/${space}`, { ...query, ...position });
    const { items, cursor } = await readWalk<Listing>(path, signal);
    for (const item of items) {
      if (rows.length > size) break;
      add(rows, item, search);
    }
    const last = rows[rows.length - 1];
    if (rows.length > size || cursor === null) {
      yield { rows: rows.slice(0, size), next: rows.at(size)?.first.key, isLoading: false };
      return;
    }
    last.isCut = last.count >= BATCH_SIZE;
    position = last.isCut ? { from: afterFolder(last.folder as string) } : { cursor };
    yield { rows: last.isCut ? [...rows] : rows.slice(0, -1), isLoading: true };
  }
}

/** The exact totals of the counters that a search finds. It reads every one of them. */
export async function readTotals(search: Search, signal: AbortSignal): Promise<Totals> {
  const path = withQuery('v1/counters', { ...selectionOf(search), top: '1' });
  const { count, sum } = await readWalk<Record<string, string>>(path, signal);
  return { count: Number(count), sum: BigInt(sum) };
}

function selectionOf({ text, isAnywhere }: Search): Record<string, string> {
  return isAnywhere ? { match: `*${literalPattern(text)}*` } : { prefix: text };
}

/** A folder ends at the first separator after the text that was searched for. */
function add(rows: Row[], item: Item, { text }: Search): void {
  const folder = folderOf(item.key, item.key.indexOf(text) + text.length);
  const value = BigInt(item.value ?? 0);
  const last = rows.at(-1);
  if (folder !== undefined && last?.first.key.startsWith(folder)) {
    Object.assign(last, { folder, count: last.count + 1, sum: last.sum + value });
    last.keys.push(item.key);
  } else {
    rows.push({
      first: item,
      keys: [item.key],
      readAtMs: serviceNowMs(),
      count: 1,
      sum: value,
      isCut: false,
    });
  }
}
