import { DiskFull } from '../persist-error.js';

/** The manual asks for five times the data and 30 MiB. The rest is for copies of torn ends, and the file system. */
const VOLUME = { timesData: 5, extraBytes: 25 * 2 ** 20 } as const;
/** The log may always grow this far before it calls for a checkpoint. */
const LEAST_OUTGROWN_BYTES = 8 * 2 ** 20;

export interface SaveSize {
  saveBytes: number;
  /** What it takes without the cuts that were made while it was written. */
  dataBytes: number;
}

/** What the log, and the cuts in the next save, may take beside the last save and the next one's data. */
export function spareBytes({ saveBytes, dataBytes }: SaveSize): number {
  return (VOLUME.timesData - 1) * dataBytes + VOLUME.extraBytes - saveBytes;
}

/**
 * Keeps the folder within the documented size, so that a checkpoint always has room. It goes by the
 * data of the last save. If the data has grown since, so has the documented size, five times as fast.
 */
export class FolderBudget {
  /** Why the last checkpoint found no room all the same. The log must not take what there is. */
  saveFault: DiskFull | undefined;
  #save: SaveSize;
  #outgrownAtBytes = 0;
  /** Saves fail for a reason that holding writers back does not mend. */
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

  /** True when a checkpoint would free more than it costs. Should that fail, again when the log has grown by half. */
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

  /** No checkpoint would free much. So a write that wants more than there is, is mostly new data. */
  isCompact(logBytes: number): boolean {
    const { saveBytes, dataBytes } = this.#save;
    return logBytes + saveBytes < 1.5 * dataBytes + LEAST_OUTGROWN_BYTES / 2;
  }
}
