import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { StoreScan } from '../../store/embedded/log/store-scan.js';
import type { SharedState } from '../../store/embedded/state/shared-state.js';
import { byteLengthOf, type Disk } from '../disk.js';
import { FrameWriter } from '../frames.js';
import { RecordWriter, SAVE_FILE, SAVE_FORMAT } from '../records.js';
import { instantOf } from '../timeline.js';
import type { Journal } from './journal.js';

/** A page takes about a third of a millisecond to scan, and the next cut may wait for it. */
const PAGE_BYTES = 2 ** 15;
/** The scan writes this many bytes for each byte of cuts, so cuts add at most half to a save. */
const SCAN_PACE = 2;
/**
 * The scan may find keys that took the memory of removed ones, before any cut has those removals.
 * Loading needs room for both, so the scan covers at most this share of the heap between two cuts.
 */
const MAX_HEAP_SHARE_BETWEEN_CUTS = 1 / 512;
/** A save is synced in steps, as one large sync at its end would hold up the log's syncs. */
const BYTES_PER_SYNC = 2 ** 24;

/** The size of the pages that the supervisor scans, and how many may be on their way to the disk. */
const SHARED_PAGES = { bytesEach: 2 ** 20, mostInFlight: 8 } as const;

/** Writes one save while writes go on: a scan of the store, with the cuts taken meanwhile in between. */
export class Checkpoint {
  readonly saveId = randomBytes(8).readBigInt64LE();
  /** The bytes that the scan has written, without the cuts. This is the size of the data. */
  dataBytes = 0;
  cutBytes = 0;
  readonly #out: FrameWriter;
  readonly #scan: StoreScan;
  readonly #page: RecordWriter;
  readonly #maxBytesBetweenCuts: number;
  #awaitsPages: boolean;
  #dataBytesAtCut = 0;
  #syncedBytes = 0;
  #isSyncing = false;
  #synced: Promise<void> = Promise.resolve();

  /**
   * `segment` will be the first of the save's log. `events` hold all the publisher's state.
   * With `isShared`, `scanSecondShare` brings half of the keys.
   */
  constructor(
    disk: Disk,
    state: SharedState,
    shiftMs: number,
    segment: number,
    events: readonly Uint8Array[],
    isShared = false,
  ) {
    this.#scan = new StoreScan(state, { index: 0, count: isShared ? 2 : 1 });
    this.#awaitsPages = isShared;
    this.#page = new RecordWriter(state.keySpaces, shiftMs);
    this.#maxBytesBetweenCuts = state.heap.capacityBytes * MAX_HEAP_SHARE_BETWEEN_CUTS;
    const control = state.log?.control;
    const expectsLog = control?.keepsLog === true && control.isStopping.get() === 0;
    this.#page.manifest({
      ...instantOf(state, shiftMs),
      saveId: this.saveId,
      segment,
      expectsLog,
      hashSeed: state.hashSeed,
    });
    for (const event of events) this.#page.event(event);
    this.#out = new FrameWriter(disk, SAVE_FILE, SAVE_FORMAT);
  }

  /** Once this is true, one more cut makes the save whole. */
  get isScanned(): boolean {
    return this.#scan.isDone && !this.#awaitsPages;
  }

  get isWaiting(): boolean {
    return this.#scan.isDone && this.#awaitsPages;
  }

  addPage(payload: readonly Uint8Array[], isLast: boolean): void {
    this.#writePage();
    this.#out.addFrame(payload);
    this.dataBytes += byteLengthOf(payload);
    this.#awaitsPages = !isLast;
  }

  get wantsCut(): boolean {
    return this.dataBytes - this.#dataBytesAtCut >= this.#maxBytesBetweenCuts;
  }

  addCut(payload: readonly Uint8Array[]): void {
    this.#writePage();
    this.#out.addFrame(payload);
    this.cutBytes += byteLengthOf(payload);
    this.#dataBytesAtCut = this.dataBytes;
  }

  scanSome(): void {
    do {
      this.#scan.readSome(this.#page, Math.min(PAGE_BYTES, this.#maxBytesBetweenCuts));
      this.#writePage();
    } while (!this.#scan.isDone && this.dataBytes < this.cutBytes * SCAN_PACE);
    if (this.#isSyncing || this.#out.size - this.#syncedBytes < BYTES_PER_SYNC) return;
    this.#isSyncing = true;
    this.#syncedBytes = this.#out.size;
    this.#synced = this.#out.file.syncInBackground();
    // After a failure `#isSyncing` stays set, so no later sync hides it. `finish` reports it.
    this.#synced.then(
      () => (this.#isSyncing = false),
      () => {},
    );
  }

  /** Resolves to the size of the save, once it has durably replaced the one before. */
  async finish(): Promise<number> {
    await this.#synced;
    await this.#out.finish();
    return this.#out.size;
  }

  async discard(): Promise<void> {
    await this.#synced.catch(() => {});
    this.#out.discard();
  }

  #writePage(): void {
    this.#out.addFrame(this.#page.payload());
    this.dataBytes += this.#page.byteLength;
    this.#page.clear();
  }
}

/**
 * The supervisor's half of a shared checkpoint. Its pages reach the file some time after they were
 * read, and could then undo a cut. So this is only for the last save, when nothing writes any more.
 */
export async function scanSecondShare(
  state: SharedState,
  shiftMs: number,
  journal: Journal,
  ended: Promise<unknown>,
): Promise<void> {
  const scan = new StoreScan(state, { index: 1, count: 2 });
  const page = new RecordWriter(state.keySpaces, shiftMs);
  const inFlight: Promise<void>[] = [];
  let hasFailed = false as boolean;
  ended.catch(() => (hasFailed = true));
  while (!scan.isDone && !hasFailed) {
    while (!scan.isDone && page.byteLength < SHARED_PAGES.bytesEach)
      scan.readSome(page, SHARED_PAGES.bytesEach);
    // Copies, or the message would carry the whole of the writer's buffers.
    const payload = page.payload().map((part) => new Uint8Array(part));
    page.clear();
    journal.request({ type: 'page', payload, isLast: scan.isDone });
    const isBehind = inFlight.push(journal.durable()) > SHARED_PAGES.mostInFlight;
    await (isBehind ? inFlight.shift() : nextTurn());
  }
}
