import { WORD_BYTES } from '../../memory/arena.js';
import { type LogControl, LogStatus } from '../../store/embedded/state/log/log-control.js';
import { DiskFull } from '../persist-error.js';
import type { FolderBudget } from './folder-budget.js';
import type { WriteLog } from './write-log.js';

/** Zeros are written ahead for `cuts` cuts the size of the last one, within these bounds. */
const AHEAD = { leastBytes: 2 ** 20, mostBytes: 8 * 2 ** 20, cuts: 4 } as const;
/** With less room than this, the disk counts as full. What remains is kept for publication. */
const LEAST_ROOM_BYTES = 2 ** 19;
/** Space that no writer is charged for: the heads of frames, and keys that are logged again. */
const MARGIN_BYTES = 2 ** 16;
export const RETRY_MS = 250;

/** Keeps the room that writers draw on (`LogControl.roomWords`) backed by space on the disk. */
export class DiskSpace {
  /** Writers need more room than the folder's budget allows, until a checkpoint shortens the log. */
  isOverBudget = false;
  readonly #control: LogControl;
  readonly #log: WriteLog | undefined;
  readonly #budget: FolderBudget;
  readonly #onChange: (cause: DiskFull | undefined) => void;
  /** The room that is left, plus what was drawn for writes that are not logged yet. */
  #issuedWords = 0;
  #frugalUntilMs = 0;
  #lastFault: DiskFull | undefined;

  /** Without `log` the room only bounds a frame's size. `onChange` hears when the disk fills or frees. */
  constructor(
    control: LogControl,
    log: WriteLog | undefined,
    budget: FolderBudget,
    onChange: (cause: DiskFull | undefined) => void,
  ) {
    this.#control = control;
    this.#log = log;
    this.#budget = budget;
    this.#onChange = onChange;
  }

  get isFull(): boolean {
    return this.#control.status.get() === LogStatus.diskFull;
  }

  /** What a new segment needs to take over from the present one. */
  get promisedBytes(): number {
    return this.#issuedWords * WORD_BYTES + MARGIN_BYTES;
  }

  /**
   * Call after each cut, with what its writes were charged, and now and then while room is short.
   * `cutBytes` are those of the checkpoint under way, if there is one.
   */
  replenish(spentWords: number, nowMs: number, cutBytes: number | undefined): void {
    const control = this.#control;
    const log = this.#log;
    this.#issuedWords -= spentWords;
    if (log?.canBegin === false) return;
    const owedBytes = (this.#issuedWords - control.roomWords.get()) * WORD_BYTES + MARGIN_BYTES;
    const wantedBytes = control.wantedWords.exchange(0) * WORD_BYTES;
    const neededBytes = owedBytes + wantedBytes;
    if (log === undefined) return this.#issue(neededBytes + AHEAD.mostBytes);

    const mostBytes = this.#mostBytes(log, wantedBytes, cutBytes);
    // What writers have drawn already is backed in any case.
    const reserve = (bytes: number): boolean =>
      this.#reserve(log, Math.min(bytes, Math.max(mostBytes, owedBytes)));
    const demandBytes = spentWords * WORD_BYTES * AHEAD.cuts;
    const aheadBytes = Math.min(Math.max(demandBytes, AHEAD.leastBytes), AHEAD.mostBytes);
    const isLow = log.freeBytes < neededBytes + Math.max(aheadBytes / 2, LEAST_ROOM_BYTES);
    if (isLow && nowMs >= this.#frugalUntilMs && !reserve(neededBytes + aheadBytes)) {
      this.#frugalUntilMs = nowMs + RETRY_MS;
    }
    const leastBytes = owedBytes + LEAST_ROOM_BYTES;
    const hasLeast = reserve(leastBytes);
    const hasWanted = reserve(neededBytes);
    this.#issue(log.freeBytes);

    const isDenied = (bytes: number): boolean => bytes > Math.max(mostBytes, log.freeBytes);
    this.isOverBudget = isDenied(leastBytes) || isDenied(neededBytes);
    control.isThrottled.set(Number(this.isOverBudget && hasLeast));
    // Writers wait for a checkpoint, unless the last one found no room.
    const { saveFault } = this.#budget;
    if (hasLeast) this.setFull(isDenied(leastBytes) ? saveFault : undefined);
    else this.setFull(this.#lastFault);
    if (!hasWanted || (saveFault && isDenied(neededBytes))) control.refusals.add(1);
  }

  setFull(cause: DiskFull | undefined): void {
    if (this.isFull === (cause !== undefined)) return;
    this.#control.status.set(cause ? LogStatus.diskFull : LogStatus.ok);
    this.#onChange(cause);
  }

  #mostBytes(log: WriteLog, wantedBytes: number, cutBytes: number | undefined): number {
    // No checkpoint comes before the last, and that one needs the last increments collected.
    if (this.#control.isStopping.get() === 1) return Infinity;
    const mostBytes = this.#budget.mostRoomBytes(log.usedBytes, cutBytes ?? 0);
    const isCompact = cutBytes === undefined && this.#budget.isCompact(log.usedBytes);
    return isCompact ? Math.max(mostBytes, wantedBytes + AHEAD.leastBytes) : mostBytes;
  }

  #reserve(log: WriteLog, freeBytes: number): boolean {
    try {
      log.reserve(freeBytes);
      return true;
    } catch (error) {
      if (!(error instanceof DiskFull)) throw error;
      this.#lastFault = error;
      return false;
    }
  }

  #issue(freeBytes: number): void {
    const wordCount = Math.floor((freeBytes - MARGIN_BYTES) / WORD_BYTES);
    this.#control.roomWords.add(wordCount - this.#issuedWords);
    this.#issuedWords = wordCount;
  }
}
