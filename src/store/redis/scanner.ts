import { createHash } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { SavedSpace, WalkRequest } from '../walks.js';
import { asFault, type Client } from './client.js';
import { SLOT_BY_BUCKET } from './layout.js';
import type { Link } from './link.js';

/** How many keys one SCAN looks at, if they fit the page. */
const MAX_SCAN_COUNT = 1024;
const MAX_CURSOR_BYTES = 2 ** 20;

interface Position {
  /** Stands for the key space, the servers' runs and their buckets: see `viewOf`. */
  view: string;
  master: number;
  scan: string;
  /** SCAN may give a few more keys than it is asked for, and cannot stop among them. */
  leftOver: string[];
}

export interface Scanned {
  keys: string[];
  cursor: string | null;
}

/** The next keys of a walk, master by master; or nothing for a bad cursor. Rejects with a `Fault`. */
export async function scanKeys(
  client: Client,
  request: WalkRequest<SavedSpace>,
): Promise<Scanned | undefined> {
  try {
    const masters = client.allMasters();
    const view = await viewOf(client, masters, request.space);
    const start = { view, master: 0, scan: '0', leftOver: [] };
    const position = request.cursor === undefined ? start : parseCursor(request.cursor);
    if (position?.view !== view || position.master > masters.length) return undefined;

    let { master, scan } = position;
    let keys = position.leftOver.filter((key) => key.startsWith(request.prefix));
    if (keys.length === 0 && master < masters.length) {
      [scan, keys] = await scanAbout(client, masters[master], scan, request);
      if (scan === '0') master++;
    }
    const leftOver = keys.splice(request.limit);
    const isDone = master === masters.length && leftOver.length === 0;
    return { keys, cursor: isDone ? null : formatCursor({ view, master, scan, leftOver }) };
  } catch (error) {
    throw asFault(error);
  }
}

/** After a restart, a failover or a move, a SCAN cursor would silently skip keys. */
async function viewOf(client: Client, masters: Link[], space: SavedSpace): Promise<string> {
  const owners = SLOT_BY_BUCKET.map((slot) =>
    masters.indexOf(client.topology.ownerOf(slot) as Link),
  );
  const infos = await Promise.all(masters.map((link) => link.fields('info', 'server')));
  const facts = [client.options.prefix, space, owners, infos.map((info) => info.run_id)];
  return createHash('sha256').update(JSON.stringify(facts)).digest('base64url').slice(0, 12);
}

/** Looks at fewer and fewer keys until those that match are about as many as the page takes. */
async function scanAbout(
  { layout }: Client,
  link: Link,
  scan: string,
  { space, prefix, limit }: WalkRequest<SavedSpace>,
): Promise<[string, string[]]> {
  const pattern = layout.pattern(space, prefix);
  for (let count = MAX_SCAN_COUNT; ;) {
    const args = [scan, 'MATCH', pattern, 'COUNT', String(count)];
    const [next, names] = (await link.send('scan', args)) as [Buffer, Buffer[]];
    if (names.length <= limit + 2 || count === 1) {
      const keys = names.map((name) => name.toString('utf8', layout.headLength));
      return [next.toString(), [...new Set(keys)]];
    }
    count = Math.max(1, Math.floor((0.9 * count * limit) / names.length));
  }
}

function formatCursor({ view, master, scan, leftOver }: Position): string {
  return deflateRawSync(JSON.stringify([view, master, scan, ...leftOver])).toString('base64url');
}

function parseCursor(cursor: string): Position | undefined {
  try {
    const bytes = Buffer.from(cursor, 'base64url');
    const text = inflateRawSync(bytes, { maxOutputLength: MAX_CURSOR_BYTES }).toString();
    const [view, master, scan, ...leftOver] = JSON.parse(text) as [string, number, ...string[]];
    const isSound =
      [view, scan, ...leftOver].every((part) => typeof part === 'string') &&
      Number.isInteger(master) &&
      master >= 0 &&
      /^\d{1,19}$/.test(scan);
    return isSound ? { view, master, scan, leftOver } : undefined;
  } catch {
    return undefined;
  }
}
