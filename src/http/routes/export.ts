import { crc32 } from 'node:zlib';
import { type KeySpace, type SavedItem, valueBytesOf } from '../../store/key-spaces.js';
import type { Store } from '../../store/store.js';
import { decodeStream } from '../../text/decode-stream.js';
import type { Backup } from '../../trie/snapshots.js';
import { type ExportedItem, headerLine, trailerLine } from '../export/format.js';
import { Importer, position } from '../export/importer.js';
import { charsetOf, decompressStream } from '../input/body.js';
import { optional } from '../input/fields.js';
import { flag, keyPrefix, SNAPSHOT_FIELDS } from '../input/kinds.js';
import { type HttpSpace, listInWords } from '../key-spaces.js';
import { about, COUNT, json, record } from '../openapi/shapes.js';
import { SNAPSHOT_PROBLEMS, STORE_PROBLEMS, TEXT, text as textOf } from '../openapi/shapes.js';
import { refusalOf } from '../replies/outcomes.js';
import { problemReply } from '../replies/problem.js';
import { jsonReply, type Write } from '../replies/reply.js';
import { defineRoute, type DisconnectSignal, type Route } from '../route.js';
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

const EXPORT_BODY = {
  description: 'What GET /v1/export gave. It may be gzipped.',
  required: true,
  content: { 'application/x-ndjson': { schema: TEXT, example: '' } },
};

const IMPORTED = json(
  'Everything took effect.',
  record(
    { applied: about(COUNT, 'How many keys, with those of any pieces before.') },
    { next: about(TEXT, 'With "more": the "from" of the next piece.') },
  ),
);

interface Selection {
  spaces: readonly HttpSpace[];
  /** None on a store without snapshots. */
  snapshot?: string;
  prefix: string;
  takenAtMs?: number;
}

/**
 * Each token may have one guarded export on this worker, which goes on even when the body memory is
 * full. That bounds the pages held past the limit. These are the tokens that have one under way.
 */
const guardedHolders = new Set<number>();

export function exportRoute(spaces: readonly HttpSpace[]): Route {
  const nouns = spaces.map(({ noun }) => noun);
  return defineRoute({
    name: 'GET /v1/export',
    summary: `Stream the ${listInWords(nouns, 'and')} of one instant`,
    tag: 'Snapshots',
    access: 'read',
    fields: { prefix: optional(keyPrefix, 'Only keys that start with this.'), ...SNAPSHOT_FIELDS },
    replies: {
      200: textOf('A header, a line for each key, and a trailer.', 'application/x-ndjson'),
    },
    problems: [...SNAPSHOT_PROBLEMS, 'snapshot_gone', 'no_snapshots'],
    async handle({ args: { prefix = '', snapshot }, disconnect, reservation, grant }, { store }) {
      const backup = backupBy(grant);
      const opened = await openSnapshot(snapshot, store, backup, spaces[0].name);
      const selection = { spaces, prefix, ...opened };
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
  });
}

export function importRoute(spaces: readonly HttpSpace[]): Route {
  return defineRoute({
    name: 'POST /v1/import',
    summary: 'Overwrite keys with those of an export',
    tag: 'Snapshots',
    access: 'write',
    fields: {
      more: optional(flag, 'The body is a piece of whole lines, and another follows.'),
      from: optional(position, 'The "next" that the piece before was answered with.'),
    },
    body: { holds: 'stream', maxBytes: () => Infinity, shape: EXPORT_BODY },
    replies: { 200: IMPORTED },
    problems: [...STORE_PROBLEMS, 'invalid_line', 'incomplete_export', 'unsupported_version'],
    async handle({ args, chunks, headers, disconnect, reservation }, context) {
      const importer = new Importer(context, spaces, args.from);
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
  });
}

function backupBy({ access, name, prefix }: Grant): Backup {
  return { rank: prefix === '' ? access : 'scoped', holder: crc32(`${access} ${name}`) };
}

/** Takes a snapshot, or tries the walk while there is still time to answer with a problem. */
async function openSnapshot(
  snapshot: string | undefined,
  store: Store,
  backup: Backup,
  anySpace: KeySpace,
): Promise<Pick<Selection, 'snapshot' | 'takenAtMs'>> {
  if (snapshot === undefined) {
    const taken = await store.takeSnapshot(SNAPSHOT_TTL_MS, backup);
    if (taken.outcome === 'snapshot') return { snapshot: taken.id, takenAtMs: taken.takenAtMs };
    if (taken.outcome !== 'no_snapshots') throw refusalOf(taken);
  }
  const probe = await store.list({ space: anySpace, prefix: '', limit: 1, snapshot });
  if (probe.outcome !== 'page') throw refusalOf(probe);
  return { snapshot };
}

async function writeExport(
  { spaces, snapshot, prefix, takenAtMs }: Selection,
  write: Write,
  store: Store,
  disconnect: DisconnectSignal,
  holdPage: (bytes: number) => void,
): Promise<void> {
  const consistent = snapshot === undefined ? false : undefined;
  let hasHeader = false;
  const writeHeader = async (version: number): Promise<void> => {
    if (!hasHeader) await write(headerLine(version, takenAtMs, consistent));
    hasHeader = true;
  };
  // This write fails for a HEAD request, which therefore reads no keys.
  await write('');
  let count = 0;
  let text = '';
  // The newest kind of line comes first, so that the first key decides the header's version.
  const newestFirst = spaces.toSorted((a, b) => b.exportLine.version - a.exportLine.version);
  for (const { name: space, exportLine } of newestFirst) {
    if (exportLine.version === 1) await writeHeader(1);
    const read: PageReader<SavedItem> = (cursor) =>
      store.dump({ space, prefix, limit: KEYS_PER_CALL, cursor, snapshot });
    for await (const { items } of pages(read, disconnect)) {
      if (items.length > 0) await writeHeader(exportLine.version);
      holdPage(items.reduce((sum, item) => sum + valueBytesOf(item), 0));
      for (const item of items) {
        count++;
        for (const piece of exportLine.write(item as ExportedItem)) {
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
