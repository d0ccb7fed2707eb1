import { crc32 } from 'node:zlib';
import type { DisconnectSignal } from '../../memo/waiters.js';
import { SNAPSHOT_FIELDS } from '../../spaces/counters/http/arguments.js';
import type { SavedItem } from '../../store/key-spaces.js';
import type { Store } from '../../store/store.js';
import { decodeStream } from '../../text/decode-stream.js';
import type { Backup } from '../../trie/snapshots.js';
import { headerLine, itemLine, trailerLine } from '../export/format.js';
import { Importer, position } from '../export/importer.js';
import { charsetOf, decompressStream } from '../input/body.js';
import { optional } from '../input/fields.js';
import { flag, keyPrefix } from '../input/kinds.js';
import { IMPORTED, SNAPSHOT_PROBLEMS, STORE_PROBLEMS } from '../openapi/replies.js';
import { text as textOf } from '../openapi/shapes.js';
import { refusalOf } from '../replies/outcomes.js';
import { problemReply } from '../replies/problem.js';
import { jsonReply, type Write } from '../replies/reply.js';
import { defineRoute } from '../route.js';
import type { Grant } from '../tokens.js';
import { KEYS_PER_CALL, type PageReader, pages, pause } from '../walks.js';

/** An export goes at its reader's pace, so its snapshot gets as long as any may have. */
const SNAPSHOT_TTL_MS = 24 * 3_600_000;
const WRITE_LENGTH = 64 * 1024;

const HEADERS = {
  'content-type': 'application/x-ndjson',
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
};

interface Selection {
  /** None on a store without snapshots. */
  snapshot?: string;
  prefix: string;
  takenAtMs?: number;
}

/**
 * The tokens that have an export under way on this worker which others' use of the body memory cannot
 * break off. That is one export for each, so the pages that they hold past the limit are bounded.
 */
const guardedHolders = new Set<number>();

export const exportRoutes = [
  defineRoute({
    name: 'GET /v1/export',
    summary: 'Stream the counters, entries and limits of one instant',
    access: 'read',
    fields: { prefix: optional(keyPrefix, 'Only keys that start with this.'), ...SNAPSHOT_FIELDS },
    replies: {
      200: textOf('A header, a line for each key, and a trailer.', 'application/x-ndjson'),
    },
    problems: [...SNAPSHOT_PROBLEMS, 'snapshot_gone', 'no_snapshots'],
    async handle({ args: { prefix = '', snapshot }, disconnect, reservation, grant }, { store }) {
      const backup = backupBy(grant);
      const selection = { prefix, ...(await openSnapshot(snapshot, store, backup)) };
      const stream = async (write: Write): Promise<void> => {
        const isGuarded = !guardedHolders.has(backup.holder);
        guardedHolders.add(backup.holder);
        const holdPage = (bytes: number): void => {
          reservation.release();
          if (isGuarded) reservation.forceGrowTo(bytes);
          else reservation.growStreamTo(bytes);
        };
        try {
          await writeExport(selection, write, store, disconnect, holdPage);
        } finally {
          if (isGuarded) guardedHolders.delete(backup.holder);
          // A stream outlives its dispatch.
          reservation.release();
          const own = snapshot === undefined ? selection.snapshot : undefined;
          if (own !== undefined) await store.releaseSnapshot(own);
        }
      };
      return { status: 200, headers: HEADERS, stream };
    },
  }),
  defineRoute({
    name: 'POST /v1/import',
    summary: 'Overwrite keys with those of an export',
    access: 'write',
    fields: {
      more: optional(flag, 'The body is a piece of whole lines, and another follows.'),
      from: optional(position, 'The "next" that the piece before was answered with.'),
    },
    body: { holds: 'stream', maxBytes: () => Infinity },
    replies: { 200: IMPORTED },
    problems: [...STORE_PROBLEMS, 'invalid_line', 'incomplete_export', 'unsupported_version'],
    async handle({ args, chunks, headers, disconnect, reservation }, { store, settings }) {
      const importer = new Importer(store, settings.maxValueBytes, args.from);
      try {
        const bytes = decompressStream(chunks, headers['content-encoding']);
        for await (const text of decodeStream(bytes, charsetOf(headers['content-type']))) {
          await importer.push(text);
          if (importer.heldLength < reservation.bytes) reservation.release();
          reservation.require(importer.heldLength);
          await pause(disconnect);
        }
        const next = args.more ? await importer.endPiece() : undefined;
        if (!args.more) await importer.end();
        return jsonReply({ applied: importer.applied, next });
      } catch (error) {
        return problemReply(importer.problemOf(error));
      }
    },
  }),
];

function backupBy({ access, name, prefix }: Grant): Backup {
  return { rank: prefix === '' ? access : 'scoped', holder: crc32(`${access} ${name}`) };
}

/** Takes a snapshot, or tries the walk while there is still time to answer with a problem. */
async function openSnapshot(
  snapshot: string | undefined,
  store: Store,
  backup: Backup,
): Promise<Omit<Selection, 'prefix'>> {
  if (snapshot === undefined) {
    const taken = await store.takeSnapshot(SNAPSHOT_TTL_MS, backup);
    if (taken.outcome === 'snapshot') return { snapshot: taken.id, takenAtMs: taken.takenAtMs };
    if (taken.outcome !== 'no_snapshots') throw refusalOf(taken);
  }
  const probe = await store.list({ space: 'counters', prefix: '', limit: 1, snapshot });
  if (probe.outcome !== 'page') throw refusalOf(probe);
  return { snapshot };
}

async function writeExport(
  { snapshot, prefix, takenAtMs }: Selection,
  write: Write,
  store: Store,
  disconnect: DisconnectSignal,
  holdPage: (bytes: number) => void,
): Promise<void> {
  const consistent = snapshot === undefined ? false : undefined;
  let hasHeader = false;
  const writeHeader = async (hasLimits: boolean): Promise<void> => {
    if (!hasHeader) await write(headerLine(hasLimits, takenAtMs, consistent));
    hasHeader = true;
  };
  // This fails for a HEAD, which so walks nothing.
  await write('');
  let count = 0;
  let text = '';
  // Limits come first, since the header's version says whether there are any.
  for (const space of ['limits', 'counters', 'cache'] as const) {
    if (space !== 'limits') await writeHeader(false);
    const read: PageReader<SavedItem> = (cursor) =>
      store.dump({ space, prefix, limit: KEYS_PER_CALL, cursor, snapshot });
    for await (const { items } of pages(read, disconnect)) {
      if (items.length > 0) await writeHeader(true);
      holdPage(
        items.reduce((sum, item) => sum + (item.kind === 'entry' ? item.value.length : 0), 0),
      );
      for (const item of items) {
        if (item.kind === 'idempotency') continue;
        count++;
        for (const piece of itemLine(item)) {
          text += piece;
          if (text.length < WRITE_LENGTH) continue;
          await write(text);
          text = '';
        }
      }
    }
  }
  await write(text + trailerLine(count));
}
