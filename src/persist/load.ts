import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EmbeddedStore } from '../store/embedded/embedded-store.js';
import { BulkLoader } from '../store/embedded/log/bulk-loader.js';
import type { SavedItem } from '../store/walks.js';
import type { HashSeed } from '../trie/hash.js';
import type { Disk, DiskFile } from './disk.js';
import { FileReader } from './file-reader.js';
import { peekFrames, readFrames, UnreadableFile } from './frames.js';
import { framesOf, type LogScan, scanLog } from './log/scan.js';
import { openSegment, segmentName } from './log/segment-format.js';
import { PersistError } from './persist-error.js';
import {
  type Manifest,
  MAX_INSTANT_BYTES,
  RecordReader,
  SAVE_FILE,
  SAVE_FORMAT,
} from './records.js';
import { type Instant, shiftSince } from './timeline.js';

/** The fields of the `loaded` log line. */
const LOGGED_AS = {
  counter: 'counter',
  idempotency: 'receipt',
  entry: 'entry',
  limits: 'limits',
} as const;
const RECORDS_PER_BATCH = 256;
/** Signals are handled only between turns of the event loop. */
const BYTES_PER_TURN = 2 ** 20;

export interface Loaded {
  /** What the save held, including what has expired since or found no room. */
  inFile: Record<(typeof LOGGED_AS)[SavedItem['kind']], number> | undefined;
  saveBytes: number;
  /** `undefined` without a save, and for one of format 1. */
  manifest: Manifest | undefined;
  log: LogScan;
  /** The latest moment that the folder knows of. */
  last: Instant | undefined;
  /** By how much the store's clock is ahead of the folder's. */
  shiftMs: number;
  /** What the publisher had journaled, in order. */
  events: Buffer[];
  hasEvicted: boolean;
}

/**
 * Fills an empty store from the folder's save and log, and changes no file. After a rejection the
 * store holds only a part of them, and must never be saved.
 */
export async function loadStore(
  store: EmbeddedStore,
  disk: Disk,
  signal?: AbortSignal,
): Promise<Loaded> {
  const shownPath = JSON.stringify(disk.pathOf(SAVE_FILE));
  const save = disk.open(SAVE_FILE, 'read');
  try {
    const manifest = save && readManifest(save);
    const log = scanLog(disk, manifest);
    if (log.damage) throw damaged(disk, log.damage);
    const last = log.last ?? (manifest && lastInstantIn(save));
    const shiftMs = shiftSince(last, store.state);
    const replay = new Replay(new BulkLoader(store, shiftMs), shownPath, signal);
    // Without its log a save is a backup, and what it had yet to publish may be published long since.
    if (save)
      await replay.apply(readFrames(SAVE_FORMAT, save), log.segments[0]?.continuesLog ?? false);
    const inFile = save && { ...replay.counts };
    await replay.apply(logPayloads(disk, log), true);
    const { events, loader } = replay;
    const saveBytes = save?.size() ?? 0;
    return {
      inFile,
      saveBytes,
      manifest,
      log,
      last,
      shiftMs,
      events,
      hasEvicted: loader.hasEvicted,
    };
  } catch (error) {
    throw explainUnreadableSave(error, disk);
  } finally {
    save?.close();
  }
}

/** A store with this seed is filled from one end to the other, which spares most cache misses. */
export function savedHashSeed(disk: Disk): HashSeed | undefined {
  return withSave(disk, readManifest)?.hashSeed;
}

/** `undefined` if the folder has no save. */
export function withSave<T>(disk: Disk, read: (save: DiskFile) => T): T | undefined {
  const save = disk.open(SAVE_FILE, 'read');
  try {
    return save && read(save);
  } catch (error) {
    throw explainUnreadableSave(error, disk);
  } finally {
    save?.close();
  }
}

export function readManifest(save: DiskFile): Manifest | undefined {
  const [first] = readFrames(SAVE_FORMAT, save);
  return first && new RecordReader(first).manifest;
}

/** The manifest is of the save's beginning, and the system's clock may have been set before its end. */
function lastInstantIn(save: DiskFile): Instant | undefined {
  let last: Instant | undefined;
  for (const start of peekFrames(save, MAX_INSTANT_BYTES))
    last = new RecordReader(start).instant ?? last;
  return last;
}

function explainUnreadableSave(error: unknown, disk: Disk): unknown {
  if (!(error instanceof UnreadableFile)) return error;
  return new PersistError(
    `${JSON.stringify(disk.pathOf(SAVE_FILE))} ${error.message}; it is left as it is (move it away to start empty)`,
  );
}

function damaged(disk: Disk, { segment, position }: NonNullable<LogScan['damage']>): PersistError {
  const path = JSON.stringify(disk.pathOf(segmentName(segment)));
  const fault = position === 0 ? 'is missing or unreadable' : `is damaged at byte ${position}`;
  const folder = shellWord(dirname(disk.pathOf(SAVE_FILE)));
  return new PersistError(
    `${path} ${fault}, which no crash explains; the files are left as they are. To keep a copy, cut the log there and see what is lost, run: tallycache recover ${folder}`,
  );
}

/** Safe to paste into a shell, and on one line. */
function shellWord(path: string): string {
  if (/^[\w/.-]+$/.test(path)) return path;
  const line = path.replace(/\p{Cc}/gu, '?');
  return `'${line.replaceAll("'", `'\\''`)}'`;
}

function* logPayloads(disk: Disk, { segments }: LogScan): Generator<Buffer> {
  for (const segment of segments) {
    const file = openSegment(disk, segment.number, 'read');
    try {
      for (const { payload } of framesOf(new FileReader(file), segment)) yield payload;
    } finally {
      file.close();
    }
  }
}

class Replay {
  readonly counts = { counter: 0, receipt: 0, entry: 0, limits: 0 };
  readonly events: Buffer[] = [];
  readonly loader: BulkLoader;
  readonly #shownPath: string;
  readonly #signal: AbortSignal | undefined;

  constructor(loader: BulkLoader, shownPath: string, signal: AbortSignal | undefined) {
    this.loader = loader;
    this.#shownPath = shownPath;
    this.#signal = signal;
  }

  async apply(payloads: Iterable<Buffer>, keepsUnpublished: boolean): Promise<void> {
    let bytesSinceTurn = 0;
    for (const payload of payloads) {
      this.#signal?.throwIfAborted();
      const reader = new RecordReader(payload);
      while (this.#applySome(reader, keepsUnpublished));
      if (keepsUnpublished) for (const event of reader.events) this.events.push(event);
      bytesSinceTurn += payload.length;
      if (bytesSinceTurn < BYTES_PER_TURN) continue;
      bytesSinceTurn = 0;
      await nextTurn();
    }
  }

  #applySome(reader: RecordReader, keepsUnpublished: boolean): boolean {
    const records = reader.next(RECORDS_PER_BATCH);
    for (const record of records) {
      if (record.item) this.counts[LOGGED_AS[record.item.kind]]++;
      if (!keepsUnpublished) record.unpublished = undefined;
    }
    const failure = this.loader.load(records);
    if (failure === undefined) return records.length > 0;
    throw new PersistError(
      failure.outcome === 'out_of_memory'
        ? `the counters, limits and idempotency records in ${this.#shownPath} do not fit; raise --memory`
        : `cannot load ${this.#shownPath}: the store answered ${failure.outcome}`,
    );
  }
}
