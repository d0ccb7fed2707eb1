import { dirname } from 'node:path';
import type { EmbeddedStore } from '../store/embedded/embedded-store.js';
import { BulkLoader } from '../store/embedded/log/bulk-loader.js';
import type { Share } from '../store/embedded/log/store-scan.js';
import type { Failure } from '../store/results.js';
import type { HashSeed } from '../trie/hash.js';
import { type Disk, type DiskFile, FileReader } from './disk.js';
import { explainUnreadable, peekFrames, readAndClose, readFrames } from './frames.js';
import type { SaveSize } from './log/folder-budget.js';
import { framesOf, type LogScan, scanLog } from './log/scan.js';
import { openSegment, segmentName } from './log/segment-format.js';
import { PersistError } from './persist-error.js';
import { type Manifest, MAX_INSTANT_BYTES, readFrameHead } from './records.js';
import { SAVE_FILE, SAVE_FORMAT } from './records.js';
import { type Frame, Replay, type Replayed } from './replay.js';
import { type Instant, shiftSince } from './timeline.js';

export interface Loaded extends SaveSize {
  inFile: Replayed['inSave'] | undefined;
  /** `undefined` if there is no save, or if the save has format 1. */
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

/** What a thread needs in order to load a share of the keys. */
export interface ShareSetup {
  log: LogScan;
  shiftMs: number;
  share: Share;
}

export interface LoadThreads {
  /** The number of threads, including the caller's. */
  count: number;
  /** Has another thread run `loadShare`. Resolves, once that has ended, to whether it succeeded. */
  run(setup: ShareSetup, signal?: AbortSignal): Promise<boolean>;
}

export interface LoadOptions {
  signal?: AbortSignal;
  threads?: LoadThreads;
  /** Called with each frame. A load that finds too little room goes over the files again. */
  onProgress?: (readBytes: number, totalBytes: number) => void;
}

/** A smaller folder is loaded by one thread, in about the time that another would take to start. */
export const MIN_SHARED_BYTES = 4 * 2 ** 20;
const UNREADABLE_SAVE_ADVICE = 'it is left as it is (move it away to start empty)';

/**
 * Fills an empty store from the folder's save and log, and changes no file. After a rejection the
 * store holds only a part of them, and must never be saved.
 */
export async function loadStore(
  store: EmbeddedStore,
  disk: Disk,
  { signal, threads, onProgress }: LoadOptions = {},
): Promise<Loaded> {
  const save = disk.open(SAVE_FILE, 'read');
  try {
    const manifest = save && readManifest(save);
    const log = scanLog(disk, manifest);
    if (log.damage) throw damaged(disk, log.damage);
    const last = log.last ?? (manifest && lastInstantIn(save));
    const shiftMs = shiftSince(last, store.state);
    const loader = new BulkLoader(store, shiftMs);
    const totalBytes = log.segments.reduce((sum, { end }) => sum + end, save?.size() ?? 0);
    function* frames(): Generator<Frame> {
      let readBytes = 0;
      for (const frame of framesToLoad(disk, save, log)) {
        onProgress?.((readBytes += frame.payload.length), totalBytes);
        yield frame;
      }
    }
    const isShared = threads !== undefined && threads.count > 1 && totalBytes >= MIN_SHARED_BYTES;
    const shared = isShared
      ? await replayInShares(loader, frames, { log, shiftMs }, threads, signal)
      : undefined;
    // If loading in shares failed, load everything again. The last record of each key wins, so the
    // keys that are already loaded do no harm.
    const replayed = shared ?? (await new Replay(loader, frames, signal).run());
    if ('outcome' in replayed) throw unloadable(disk, log, replayed);
    const { inSave, dataBytes, events } = replayed;
    const { hasEvicted } = loader;
    const sizes = { saveBytes: save?.size() ?? 0, dataBytes };
    return { inFile: save && inSave, ...sizes, manifest, log, last, shiftMs, events, hasEvicted };
  } catch (error) {
    throw explainUnreadable(error, disk.pathOf(SAVE_FILE), UNREADABLE_SAVE_ADVICE);
  } finally {
    save?.close();
  }
}

/** Each thread reads every frame, and loads its own keys. Gives nothing if one of them found no room. */
async function replayInShares(
  loader: BulkLoader,
  frames: () => Iterable<Frame>,
  setup: Omit<ShareSetup, 'share'>,
  threads: LoadThreads,
  signal: AbortSignal | undefined,
): Promise<Replayed | undefined> {
  const { count } = threads;
  const others = Array.from({ length: count - 1 }, (_, index) =>
    threads.run({ ...setup, share: { index, count } }, signal),
  );
  const own = replayShare(loader, frames, { index: count - 1, count }, signal);
  await Promise.allSettled([own, ...others]);
  const [replayed, ...successes] = await Promise.all([own, ...others]);
  signal?.throwIfAborted();
  if ('outcome' in replayed || successes.includes(false)) return undefined;
  // Two threads can each have taken the last place under `--max-entries`.
  return loader.load([]) ? undefined : replayed;
}

function replayShare(
  loader: BulkLoader,
  frames: () => Iterable<Frame>,
  share: Share,
  signal?: AbortSignal,
): Promise<Replayed | Failure> {
  const load: BulkLoader['load'] = (records) => loader.loadShare(records, share);
  return new Replay({ keySpaces: loader.keySpaces, load }, frames, signal).run();
}

/** Loads one share of the keys, on a thread of `LoadThreads`. Resolves to whether it found room. */
export async function loadShare(
  store: EmbeddedStore,
  disk: Disk,
  { log, shiftMs, share }: ShareSetup,
): Promise<boolean> {
  const save = disk.open(SAVE_FILE, 'read');
  try {
    const frames = (): Iterable<Frame> => framesToLoad(disk, save, log);
    return !('outcome' in (await replayShare(new BulkLoader(store, shiftMs), frames, share)));
  } finally {
    save?.close();
  }
}

/**
 * A save is in the order of its hashes. Under the same seed, loading fills the store from one end
 * to the other, which avoids most cache misses.
 */
export function savedHashSeed(disk: Disk): HashSeed | undefined {
  return withSave(disk, readManifest)?.hashSeed;
}

/** `undefined` if the folder has no save. */
export function withSave<T>(disk: Disk, read: (save: DiskFile) => T): T | undefined {
  const save = disk.open(SAVE_FILE, 'read');
  return save && readAndClose(save, disk.pathOf(SAVE_FILE), read, UNREADABLE_SAVE_ADVICE);
}

export function readManifest(save: DiskFile): Manifest | undefined {
  const [first] = readFrames(SAVE_FORMAT, save);
  return first && readFrameHead(first).manifest;
}

/**
 * The manifest has the time at which the save began. The system's clock may have been set before it
 * ended, so later instants count.
 */
function lastInstantIn(save: DiskFile): Instant | undefined {
  let last: Instant | undefined;
  for (const start of peekFrames(save, MAX_INSTANT_BYTES))
    last = readFrameHead(start).instant ?? last;
  return last;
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

function unloadable(disk: Disk, log: LogScan, { outcome }: Failure): PersistError {
  const path = JSON.stringify(disk.pathOf(SAVE_FILE));
  const files = log.last ? `${path} and its log` : path;
  if (outcome !== 'out_of_memory')
    return new PersistError(`cannot load ${files}: the store answered ${outcome}`);
  const advice = log.last
    ? '. The log may need the --memory that it was written with, until a clean stop'
    : '';
  return new PersistError(
    `the counters, limits and idempotency records in ${files} do not fit; raise --memory${advice}`,
  );
}

function* framesToLoad(disk: Disk, save: DiskFile | undefined, log: LogScan): Generator<Frame> {
  // A save without its log is a restored backup. Its unpublished increments may have been published
  // since, so they are dropped.
  const keepsUnpublished = log.segments[0]?.continuesLog ?? false;
  for (const payload of save ? readFrames(SAVE_FORMAT, save) : [])
    yield { payload, isOfSave: true, keepsUnpublished };
  for (const segment of log.segments) {
    const file = openSegment(disk, segment.number, 'read');
    try {
      for (const { payload } of framesOf(new FileReader(file), segment))
        yield { payload, isOfSave: false, keepsUnpublished: true };
    } finally {
      file.close();
    }
  }
}
