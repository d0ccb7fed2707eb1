import { createHash } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { isSelected, type WalkRequest } from '../walks.js';
import { asFault, type Client } from './client.js';
import { SLOT_BY_BUCKET } from './layout.js';
import type { Link } from './link.js';

/** How many keys one SCAN looks at, if they fit the page. */
const MAX_SCAN_COUNT = 1024;
/** A SCAN aims at this share of a page, since one that finds too many has to be repeated. */
const FILL = 0.8;
const MAX_SURPLUS_KEYS = 2;
const MAX_CURSOR_BYTES = 2 ** 20;

interface Position {
  /** A hash of the key space, each master's `run_id`, and which buckets each has. */
  view: string;
  master: number;
  scan: string;
  /** How sparse the wanted keys were in the last SCAN. */
  keysPerMatch: number;
  /** Found, and not given yet: SCAN may find more than a page takes, and cannot stop among them. */
  keys: string[];
}

/** `letter` is the space's in the names of keys. */
type ScanRequest = WalkRequest<string> & { letter: string };

export interface Scanned {
  keys: string[];
  cursor: string | null;
  /** Leads to this page again. */
  sameCursor: string;
}

/** The next keys of a walk, master by master; or nothing for a bad cursor. Rejects with a `Fault`. */
export async function scanKeys(client: Client, request: ScanRequest): Promise<Scanned | undefined> {
  try {
    const masters = client.allMasters();
    const view = await viewOf(client, masters, request.space);
    const first = { view, master: 0, scan: '0', keysPerMatch: 1, keys: [] };
    const start = request.cursor === undefined ? first : parseCursor(request.cursor);
    if (start?.view !== view || start.master > masters.length) return undefined;

    const needsScan = start.keys.length === 0 && start.master < masters.length;
    const end = needsScan ? await scanOn(client, masters[start.master], start, request) : start;
    // SCAN knows only the prefix, and the keys that a cursor carries are the caller's word.
    const keys = end.keys.filter((key) => isSelected(key, request));
    const surplus = keys.splice(request.limit);
    const isDone = end.master === masters.length && surplus.length === 0;
    return {
      keys,
      cursor: isDone ? null : formatCursor({ ...end, keys: surplus }),
      sameCursor: request.cursor ?? formatCursor(first),
    };
  } catch (error) {
    throw asFault(error);
  }
}

/** After a restart, a failover or a move, a SCAN cursor would silently skip keys. */
async function viewOf(client: Client, masters: Link[], space: string): Promise<string> {
  const owners = SLOT_BY_BUCKET.map((slot) =>
    masters.indexOf(client.topology.ownerOf(slot) as Link),
  );
  const infos = await Promise.all(masters.map((link) => link.fields('info', 'server')));
  const facts = [client.options.prefix, space, owners, infos.map((info) => info.run_id)];
  return createHash('sha256').update(JSON.stringify(facts)).digest('base64url').slice(0, 12);
}

/** One SCAN, of so many keys that those which match are about as many as the page takes. */
async function scanOn(
  { layout }: Client,
  link: Link,
  position: Position,
  { letter, prefix, limit }: ScanRequest,
): Promise<Position> {
  const pattern = layout.pattern(letter, prefix);
  for (let { keysPerMatch } = position, most = MAX_SCAN_COUNT; ;) {
    const count = Math.max(1, Math.min(Math.floor(FILL * limit * keysPerMatch), most));
    const args = [position.scan, 'MATCH', pattern, 'COUNT', String(count)];
    const [next, names] = (await link.send('scan', args)) as [Buffer, Buffer[]];
    keysPerMatch = names.length > 0 ? count / names.length : 4 * count;
    most = count >> 1;
    if (names.length > limit + MAX_SURPLUS_KEYS && count > 1) continue;
    const scan = next.toString();
    const keys = [...new Set(names.map((name) => name.toString('utf8', layout.headLength)))];
    const master = position.master + Number(scan === '0');
    return { view: position.view, master, scan, keysPerMatch, keys };
  }
}

function formatCursor({ view, master, scan, keysPerMatch, keys }: Position): string {
  const text = JSON.stringify([master, Math.ceil(keysPerMatch), view, scan, ...keys]);
  return deflateRawSync(text).toString('base64url');
}

function parseCursor(cursor: string): Position | undefined {
  try {
    const bytes = Buffer.from(cursor, 'base64url');
    const text = inflateRawSync(bytes, { maxOutputLength: MAX_CURSOR_BYTES }).toString();
    const [master, keysPerMatch, view, scan, ...keys] = JSON.parse(text) as [
      number,
      number,
      ...string[],
    ];
    const isSound =
      [master, keysPerMatch].every((part) => Number.isInteger(part) && part >= 0) &&
      [view, scan, ...keys].every((part) => typeof part === 'string') &&
      /^\d{1,20}$/.test(scan) &&
      BigInt(scan) < 2n ** 64n;
    return isSound ? { view, master, scan, keysPerMatch, keys } : undefined;
  } catch {
    return undefined;
  }
}
