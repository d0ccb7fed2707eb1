/**
 * Keeping the store on disk, in the folder that `--data-dir` names. The folder holds a save of one
 * instant, and a log (`log/`) of the writes since. This is the supervisor's side of both.
 */
import type { Logger } from 'pino';
import type { EmbeddedHost } from '../store/embedded/host.js';
import { CutWatcher } from '../store/embedded/log/cut-watcher.js';
import type { LogClient } from '../store/embedded/state/log/log-client.js';
import type { Disk } from './disk.js';
import { type Loaded, loadStore, type LoadThreads, MIN_SHARED_BYTES } from './load.js';
import { scanSecondShare } from './log/checkpoint.js';
import { compactLog, finishCompaction } from './log/compaction.js';
import { spareBytes } from './log/folder-budget.js';
import { Journal } from './log/journal.js';
import type { CommitterSetup, LogReport, LogThread } from './log/protocol.js';
import { type LogScan, scanLog } from './log/scan.js';
import { segmentName } from './log/segment-format.js';
import { prepareLog, removeLog } from './log/upkeep.js';
import { PersistError } from './persist-error.js';
import { type SaveObserver, Saver } from './saver.js';
import { instantOf, wasClockSet } from './timeline.js';

const PROGRESS_INTERVAL_MS = 2000;

export interface PersistenceParts {
  /** The host must have been opened with the `log` option. */
  host: EmbeddedHost;
  disk: Disk;
  intervalMs: number;
  logger: Logger;
  observer: SaveObserver;
  /** Several threads share the loading of a large store, and two of them write its last save. */
  threads?: LoadThreads;
  startThread(setup: CommitterSetup, onReport: (report: LogReport) => void): LogThread;
}

/** The log cannot be written any more, so the service must not go on. */
export class LogFailure extends PersistError {}

export class Persistence {
  /** Loads the store. What the folder holds does not change until `start`. */
  static async open(parts: PersistenceParts, signal?: AbortSignal): Promise<Persistence> {
    const { host, disk, logger } = parts;
    const startMs = performance.now();
    finishCompaction(disk);
    let reportAtMs = startMs + PROGRESS_INTERVAL_MS;
    const onProgress = (readBytes: number, totalBytes: number): void => {
      if (performance.now() < reportAtMs) return;
      reportAtMs = performance.now() + PROGRESS_INTERVAL_MS;
      logger.info(
        { percent: Math.floor((100 * readBytes) / totalBytes), readBytes, totalBytes },
        'loading',
      );
    };
    const options = { signal, threads: parts.threads, onProgress };
    const loaded = await host.whileLoading(() => loadStore(host.store, disk, options));
    const { inFile, manifest, log } = loaded;
    if (inFile === undefined) logger.info('no save in the data folder; starting empty');
    else {
      const stats = host.store.stats();
      const { userSpaces, modules } = host.store.state.keySpaces;
      const nouns = userSpaces.map((space) => modules[space].declaration.keys.noun);
      const counts = Object.fromEntries(nouns.map((noun) => [noun, stats[noun]]));
      const logFrames = log.segments.reduce((sum, each) => sum + each.nextCut - each.firstCut, 0);
      const durationMs = Math.round(performance.now() - startMs);
      logger.info({ ...counts, inFile, logFrames, durationMs }, 'loaded');
    }
    if (manifest?.expectsLog && log.segments.length === 0) {
      logger.warn(
        { file: segmentName(manifest.segment), savedAt: new Date(manifest.wallMs).toISOString() },
        'the save is not of a clean stop and its log is missing, so any later writes are lost; this is expected after restoring a backup',
      );
    }
    return new Persistence(parts, loaded);
  }

  /** `undefined` in `periodic` mode, which keeps no log. */
  readonly journal: Journal | undefined;
  /** Rejects with a `LogFailure` if the log fails, and never resolves. */
  readonly failed: Promise<never>;
  readonly #parts: PersistenceParts;
  readonly #loaded: Loaded;
  readonly #log: LogClient;
  readonly #requests: Journal;
  readonly #saver: Saver;
  #fail!: (failure: LogFailure) => void;
  #thread: LogThread | undefined;
  #publicationState = (): Uint8Array[] => [];
  #onCheckpointEnd: ((report: LogReport & { type: 'saved' | 'saveFailed' }) => void) | undefined;

  private constructor(parts: PersistenceParts, loaded: Loaded) {
    const { state, durability } = parts.host.store;
    const log = (this.#log = state.log as LogClient);
    this.#parts = parts;
    this.#loaded = loaded;
    this.failed = new Promise((_, reject) => (this.#fail = reject));
    this.failed.catch(() => {});
    this.#requests = new Journal({
      log,
      // In `periodic` no reply waits for a cut, but the start does.
      durability: durability ?? new CutWatcher(log),
      post: (request) => this.#thread?.post(request),
      onStuck: () => this.#onReport({ type: 'failed', reason: 'the disk is full' }),
    });
    this.journal = log.control.keepsLog ? this.#requests : undefined;
    this.#saver = new Saver({
      ...parts,
      checkpoint: (isLast) => this.#checkpoint(isLast),
      abandon: () => this.#requests.request({ type: 'abandonCheckpoint' }),
      // Check the rings first. The flag is cleared before keys leave them, so no change is missed.
      hasChanges: () => log.control.hasKeys() || log.control.isSaveCurrent.get() === 0,
    });
  }

  /** What the publisher had journaled before a crash. It is given only once. */
  takeEvents(): Buffer[] {
    return this.#loaded.events.splice(0);
  }

  /** Call before any write. `publicationState` gives the events that a save needs of the publisher. */
  async start(publicationState: () => Uint8Array[]): Promise<void> {
    const { disk, logger } = this.#parts;
    const { manifest, log, shiftMs, saveBytes, dataBytes, hasEvicted } = this.#loaded;
    const { control } = this.#log;
    this.#publicationState = publicationState;
    prepareLog(disk, log, logger);
    control.isSaveCurrent.set(Number(log.last === undefined && !hasEvicted));
    if (control.keepsLog && hasEvicted) this.#log.noteEvictedByLoad();
    const logBytes = log.segments.reduce((sum, { end }) => sum + end, 0);
    const isOverBudget = logBytes > Math.max(0, spareBytes(this.#loaded));
    const { segments } = isOverBudget ? await this.#shortenLog(logBytes) : log;
    const setup = { save: manifest, segments, shiftMs, saveBytes, dataBytes };
    this.#thread = this.#parts.startThread(setup, (report) => this.#onReport(report));
    if (control.keepsLog && (manifest === undefined || hasEvicted)) {
      const saved = this.#checkpoint().catch((error: unknown) => {
        // Without a save the log cannot begin, so that failure is fatal. A save that only records
        // what loading evicted can be tried again later.
        if (manifest === undefined) throw error;
        this.#parts.observer.failed();
        logger.error({ reason: (error as Error).message }, 'save failed');
      });
      await this.unlessFailed(saved);
    }
    // The saver starts before the first cut, which asks for a save if the log has outgrown the
    // data.
    this.#saver.start();
    // Until that cut hands out room, every write would be refused.
    await this.unlessFailed(this.#requests.durable());
    // The clock was set while loading, or is behind the folder's last write.
    const { last } = this.#loaded;
    if (last && wasClockSet(last, instantOf(this.#parts.host.store.state, shiftMs)))
      this.noteClockStep();
  }

  /** Records on the disk that the system's clock was set. */
  noteClockStep(): void {
    if (this.#thread === undefined) return;
    this.#requests.append([]);
    // Without a log, only a save can record it.
    if (this.journal === undefined) this.#saver.saveSoon();
  }

  unlessFailed<T>(work: Promise<T>): Promise<T> {
    return Promise.race([this.failed, work]);
  }

  /** From now on a full disk is a failure, and not waited out. */
  beginStop(): void {
    this.#log.control.isStopping.set(1);
    this.#saver.stop();
  }

  /** Call after `beginStop`, once nothing writes to the store any more. */
  saveLast(): Promise<void> {
    return this.unlessFailed(this.#saver.saveLast());
  }

  /** Call in place of `saveLast`. Resolves once no save is being written. */
  abandonSave(): Promise<void> {
    return this.#saver.abandon();
  }

  /** `isComplete` says that the last save and the outbox hold everything, so the log can go. */
  async close(isComplete: boolean): Promise<void> {
    this.#saver.stop();
    this.#requests.close();
    await this.#thread?.stop();
    this.#thread = undefined;
    if (isComplete && this.journal) removeLog(this.#parts.disk);
  }

  /** A log that is over the folder's budget may leave no room for the save that would replace it. */
  async #shortenLog(logBytes: number): Promise<LogScan> {
    const { disk, logger } = this.#parts;
    const { manifest, log } = this.#loaded;
    if (!(await compactLog(disk, log.segments, this.#parts.host.store.state.keySpaces))) return log;
    logger.info({ logBytes }, 'shortened the log, to make room for a save');
    return scanLog(disk, manifest);
  }

  #checkpoint(isLast = false): Promise<number> {
    const ended = new Promise<number>((resolve, reject) => {
      this.#onCheckpointEnd = (report) =>
        report.type === 'saved' ? resolve(report.bytes) : reject(new PersistError(report.reason));
    });
    const events = this.journal ? this.#publicationState() : [];
    const { host, threads } = this.#parts;
    const { state } = host.store;
    const isShared =
      isLast && (threads?.count ?? 1) > 1 && state.budget.usedBytes() >= MIN_SHARED_BYTES;
    this.#requests.request({ type: 'checkpoint', events, isShared });
    if (isShared) void scanSecondShare(state, this.#loaded.shiftMs, this.#requests, ended);
    return ended;
  }

  #onReport(report: LogReport): void {
    const { logger } = this.#parts;
    switch (report.type) {
      case 'saved':
      case 'saveFailed':
        return this.#onCheckpointEnd?.(report);
      case 'outgrown':
        return this.#saver.saveSoon();
      case 'diskFull':
        return logger.error({ reason: report.reason }, 'the log cannot grow; writes are refused');
      case 'diskFreed':
        return logger.info('the log has room again; writes resume');
      case 'failed':
        logger.fatal({ reason: report.reason }, 'the log failed; nothing more is acknowledged');
        return this.#fail(new LogFailure(`the write log failed: ${report.reason}`));
    }
  }
}
