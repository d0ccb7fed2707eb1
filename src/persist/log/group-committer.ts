/**
 * The write log on the disk. One thread takes a cut of the store, appends it as a frame and syncs,
 * while the writes that come meanwhile gather for the next. Between cuts it writes checkpoints.
 */
import { Cutter } from '../../store/embedded/log/cutter.js';
import { type LogControl, LogStatus } from '../../store/embedded/state/log/log-control.js';
import type { SharedState } from '../../store/embedded/state/shared-state.js';
import type { Disk } from '../disk.js';
import { DiskFull, PersistError, SyncFailure } from '../persist-error.js';
import { RecordWriter } from '../records.js';
import { instantOf } from '../timeline.js';
import { Checkpoint } from './checkpoint.js';
import { DiskSpace, RETRY_MS } from './disk-space.js';
import { FolderBudget } from './folder-budget.js';
import type { CommitterSetup, LogObserver, LogReport, LogRequest } from './protocol.js';
import { WriteLog } from './write-log.js';

/** Writes that no reply waits for are logged after this long. */
const BACKGROUND_DELAY_MS = 100;
/**
 * After a failed checkpoint, the next is asked for only after a rest. The rest is `timesItsLength`
 * times as long as the failed one took, and at least `leastMs`.
 */
const SAVE_REST = { leastMs: 1000, timesItsLength: 4 } as const;
const FINISHING_POLL_MS = 2;

export interface CommitterParts {
  state: SharedState;
  control: LogControl;
  disk: Disk;
  setup: CommitterSetup;
  observer: LogObserver;
  /** The next request that has been posted, if any. It must not wait for the event loop. */
  receive(): LogRequest | undefined;
  report(report: LogReport): void;
}

export class GroupCommitter {
  readonly #parts: CommitterParts;
  readonly #control: LogControl;
  readonly #cutter: Cutter;
  readonly #frame: RecordWriter;
  readonly #log: WriteLog | undefined;
  readonly #budget: FolderBudget;
  readonly #space: DiskSpace;
  /** The requests of a cut that is taken and not yet durable. No other cut begins meanwhile. */
  #cutRequests: LogRequest[] | undefined;
  #retryAtMs = 0;
  #checkpoint: Checkpoint | undefined;
  /** A checkpoint that takes no more cuts, and is being synced or removed. */
  #finishing: Checkpoint | undefined;
  #checkpointStartMs = 0;
  #callForSaveAtMs = 0;

  constructor(parts: CommitterParts) {
    const { state, control, disk, setup } = parts;
    this.#parts = parts;
    this.#control = control;
    this.#cutter = new Cutter(state, control);
    this.#frame = new RecordWriter(state.keySpaces, setup.shiftMs);
    this.#log = control.keepsLog ? new WriteLog(disk, setup) : undefined;
    this.#budget = new FolderBudget(setup);
    this.#space = new DiskSpace(control, this.#log, this.#budget, (cause) =>
      parts.report(cause ? { type: 'diskFull', reason: cause.message } : { type: 'diskFreed' }),
    );
    control.requestCut();
  }

  /** Promises are pending, so the event loop has to run between steps. */
  get needsEventLoop(): boolean {
    return this.#checkpoint !== undefined || this.#finishing !== undefined;
  }

  /** Does what is due. Gives how long to sleep unless `LogControl.wakeUps` changes. */
  step(): number {
    if (this.#control.status.get() === LogStatus.failed) return Infinity;
    try {
      if (this.#sleepMs() <= 0) this.#commit();
      if (this.#checkpoint && !this.#cutRequests) this.#advanceCheckpoint(this.#checkpoint);
    } catch (error) {
      this.#fail(error);
    }
    if (this.#checkpoint?.isWaiting === false && !this.#cutRequests) return 0;
    return Math.max(0, Math.min(this.#sleepMs(), this.#finishing ? FINISHING_POLL_MS : Infinity));
  }

  close(): void {
    this.#log?.close();
  }

  get #isSaveAwaited(): boolean {
    const { isOverBudget, isFull } = this.#space;
    return isOverBudget || (!isFull && this.#control.unloggedEvictions.exist());
  }

  /** The time until the next cut is due. While room is short, empty cuts check for more. */
  #sleepMs(): number {
    const control = this.#control;
    const isShort = this.#space.isFull || this.#isSaveAwaited;
    const retryMs = isShort ? this.#retryAtMs - this.#parts.state.now() : Infinity;
    if (this.#cutRequests) return retryMs;
    if (control.isCutWanted.get() === 1) return 0;
    if (control.isDirty.get() === 0) return retryMs;
    return Math.min(retryMs, BACKGROUND_DELAY_MS - control.pendingMs());
  }

  #commit(): void {
    const { state, observer } = this.#parts;
    const requests = (this.#cutRequests ??= this.#takeCut());
    this.#retryAtMs = state.now() + RETRY_MS;
    if (!this.#appendFrame()) return;
    this.#cutRequests = undefined;
    let spentWords = this.#cutter.complete();

    this.#ofCheckpoint((checkpoint) => checkpoint.addCut(this.#frame.payload()));
    this.#frame.clear();
    for (const [index, request] of requests.entries()) {
      if (request.type === 'events') spentWords += request.chargeWords;
      else if (request.type === 'checkpoint')
        this.#beginCheckpoint(requests.slice(index), request.isShared);
      else if (request.type === 'page')
        this.#ofCheckpoint((it) => it.addPage(request.payload, request.isLast));
      else if (this.#checkpoint)
        this.#giveUp(this.#checkpoint, new PersistError('it was abandoned'));
    }
    const nowMs = state.now();
    this.#space.replenish(spentWords, nowMs, (this.#checkpoint ?? this.#finishing)?.cutBytes);

    const logBytes = this.#log?.usedBytes ?? 0;
    observer.resized(logBytes);
    if (this.needsEventLoop) return;
    const isCallDue = this.#isSaveAwaited && nowMs >= this.#callForSaveAtMs;
    if (!this.#budget.passesOutgrown(logBytes) && !isCallDue) return;
    this.#callForSaveAtMs = nowMs + RETRY_MS;
    this.#parts.report({ type: 'outgrown' });
  }

  /** Fills `#frame`, or leaves it empty if there is nothing to write. */
  #takeCut(): LogRequest[] {
    const { state, setup } = this.#parts;
    const control = this.#control;
    const frame = this.#frame;
    const requests: LogRequest[] = [];
    control.whileCutting(() => {
      this.#cutter.begin();
      for (let request; (request = this.#parts.receive());) requests.push(request);
    });
    const logged = requests.filter((request) => request.type === 'events');
    const hasNews = logged.length > 0 || control.hasKeys();
    if (hasNews) control.isSaveCurrent.set(0);
    // If the log is not open, no write has had room. A frame would then hold only the time.
    if (!hasNews || !(this.#checkpoint || this.#log?.isOpen)) {
      this.#cutter.skip();
      return requests;
    }
    frame.instant(instantOf(state, setup.shiftMs));
    this.#cutter.read(frame);
    for (const { events } of logged) for (const event of events) frame.event(event);
    return requests;
  }

  /** Space was set aside, but a file system that copies on write can still run out. */
  #appendFrame(): boolean {
    if (!this.#log?.isOpen || this.#frame.byteLength === 0) return true;
    const startMs = performance.now();
    try {
      this.#log.append(this.#frame.payload());
    } catch (error) {
      if (!(error instanceof DiskFull) || this.#control.isStopping.get() === 1) throw error;
      this.#space.setFull(error);
      // Its partial file may be what has filled the disk.
      if (this.#checkpoint) this.#giveUp(this.#checkpoint, error);
      return false;
    }
    this.#parts.observer.synced(performance.now() - startMs);
    return true;
  }

  /**
   * `requests` begin with the checkpoint's own. Later ones came with the same cut, and the save
   * needs their events too.
   */
  #beginCheckpoint(requests: LogRequest[], isShared?: boolean): void {
    const { disk, state, setup } = this.#parts;
    const events = requests.flatMap((request) => ('events' in request ? request.events : []));
    const segment = this.#log?.nextSegment ?? 1;
    this.#checkpointStartMs = state.now();
    this.#control.unloggedEvictions.beginSave();
    try {
      this.#checkpoint = new Checkpoint(disk, state, setup.shiftMs, segment, events, isShared);
    } catch (error) {
      this.#reportSaveFailure(error);
    }
  }

  #advanceCheckpoint(checkpoint: Checkpoint): void {
    this.#ofCheckpoint(() => checkpoint.scanSome());
    if (!checkpoint.isScanned) {
      if (checkpoint.wantsCut && this.#control.hasKeys()) this.#control.requestCut();
      return;
    }
    // The save is of this cut's instant, and so is the start of the new segment.
    this.#commit();
    this.#ofCheckpoint(() => {
      this.#log?.rotate(checkpoint.saveId, this.#space.promisedBytes);
      this.#control.isSaveCurrent.set(1);
      this.#control.requestCut();
      this.#checkpoint = undefined;
      this.#finishing = checkpoint;
      this.#finish(checkpoint).catch((error: unknown) => this.#fail(error));
    });
  }

  async #finish(checkpoint: Checkpoint): Promise<void> {
    let bytes: number;
    try {
      bytes = await checkpoint.finish();
    } catch (error) {
      return this.#giveUp(checkpoint, error);
    }
    this.#log?.removeEarlier();
    this.#parts.observer.resized(this.#log?.usedBytes ?? 0);
    this.#budget.saved({ saveBytes: bytes, dataBytes: checkpoint.dataBytes });
    this.#control.unloggedEvictions.endSave();
    this.#callForSaveAtMs = 0;
    if (this.#space.isOverBudget) this.#control.requestCut();
    this.#finishing = undefined;
    this.#parts.report({ type: 'saved', bytes });
  }

  /** Runs `work` if a checkpoint is under way. A fault of the disk ends only the checkpoint. */
  #ofCheckpoint(work: (checkpoint: Checkpoint) => void): void {
    const checkpoint = this.#checkpoint;
    try {
      if (checkpoint) work(checkpoint);
    } catch (error) {
      this.#giveUp(checkpoint as Checkpoint, error);
    }
  }

  #giveUp(checkpoint: Checkpoint, error: unknown): void {
    if (this.#isFatal(error)) throw error;
    this.#checkpoint = undefined;
    this.#finishing = checkpoint;
    this.#control.isSaveCurrent.set(0);
    void checkpoint.discard().then(() => {
      this.#finishing = undefined;
      this.#reportSaveFailure(error);
    });
  }

  #reportSaveFailure(error: unknown): void {
    if (this.#isFatal(error)) throw error;
    const nowMs = this.#parts.state.now();
    const restMs = (nowMs - this.#checkpointStartMs) * SAVE_REST.timesItsLength;
    this.#callForSaveAtMs = nowMs + Math.max(restMs, SAVE_REST.leastMs);
    this.#budget.saveFailed(error);
    if (error instanceof DiskFull && this.#control.unloggedEvictions.exist())
      this.#control.refusals.add(1);
    this.#parts.report({ type: 'saveFailed', reason: (error as Error).message });
  }

  #isFatal(error: unknown): boolean {
    return !(error instanceof PersistError) || (error instanceof SyncFailure && !!this.#log);
  }

  #fail(error: unknown): void {
    this.#control.status.set(LogStatus.failed);
    this.#checkpoint = undefined;
    if (!(error instanceof PersistError)) throw error;
    this.#parts.report({ type: 'failed', reason: error.message });
  }
}
