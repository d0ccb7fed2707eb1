import { DiskFull } from '../persist-error.js';

/**
 * The manual asks for a volume of five times the data, plus 30 MiB. Of that, 5 MiB are left for the
 * copies of torn ends and for the file system.
 */
const VOLUME = { timesData: 5, extraBytes: 25 * 2 ** 20 } as const;
/** The log may always grow this far before it calls for a checkpoint. */
const LEAST_OUTGROWN_BYTES = 8 * 2 ** 20;

export interface SaveSize {
  saveBytes: number;
  /** The size of the save without the cuts that were made while it was written. */
  dataBytes: number;
}

/**
 * The bytes that the log and the next save's cuts may take together. That is the volume, less the
 * last save and the next save's data.
 */
export function spareBytes({ saveBytes, dataBytes }: SaveSize): number {
  return (VOLUME.timesData - 1) * dataBytes + VOLUME.extraBytes - saveBytes;
}

/**
 * Keeps the folder within the documented size, so that a checkpoint always has room. It goes by the
 * data of the last save. If the data has grown since, so has the documented size, five times as fast.
 */
export class FolderBudget {
  /**
   * Set if the last checkpoint found the disk full in spite of the budget. The log must then not
   * take the space that is left.
   */
  saveFault: DiskFull | undefined;
  #save: SaveSize;
  #outgrownAtBytes = 0;
  /**
   * The budget is lifted while saves fail for another reason than space, as holding writers back
   * would not help.
   */
  #isLifted = false;

  constructor(save: SaveSize) {
    this.#save = save;
    this.saved(save);
  }

  saved(save: SaveSize): void {
    this.#save = save;
    this.#outgrownAtBytes = Math.max(save.dataBytes, LEAST_OUTGROWN_BYTES);
    this.#isLifted = false;
    this.saveFault = undefined;
  }

  saveFailed(error: unknown): void {
    this.saveFault = error instanceof DiskFull ? error : undefined;
    this.#isLifted = this.saveFault === undefined;
  }

  /**
   * True once, when the log is so large that a checkpoint would free more than it costs. If no save
   * follows, it is true again when the log has grown by half.
   */
  passesOutgrown(logBytes: number): boolean {
    if (logBytes < this.#outgrownAtBytes) return false;
    this.#outgrownAtBytes = logBytes * 1.5;
    return true;
  }

  /** How much may be set aside for writes. `cutBytes` are those in the checkpoint under way. */
  mostRoomBytes(logBytes: number, cutBytes: number): number {
    if (this.#isLifted) return Infinity;
    // Room can take its space twice: as frames in the log and the save, or as zeros in two segments.
    return Math.floor((spareBytes(this.#save) - logBytes - cutBytes) / 2);
  }

  /**
   * True if no checkpoint would free much. A write that then wants more room than the budget has is
   * mostly new data.
   */
  isCompact(logBytes: number): boolean {
    const { saveBytes, dataBytes } = this.#save;
    return logBytes + saveBytes < 1.5 * dataBytes + LEAST_OUTGROWN_BYTES / 2;
  }
}
