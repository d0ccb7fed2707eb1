import { randomInt } from 'node:crypto';
import { byteLengthOf, type Disk, type DiskFile } from '../disk.js';
import { PartialFile } from '../partial-file.js';
import { DiskFull } from '../persist-error.js';
import type { Manifest } from '../records.js';
import type { ScannedSegment } from './scan.js';
import { encodeSegmentHeader, frameHeadOf, openSegment, segmentName } from './segment-format.js';

const ZEROS = Buffer.alloc(2 ** 18);

/** Where the log goes on from. Without a save of format 2, it begins with the first checkpoint. */
export interface LogStart {
  save: Pick<Manifest, 'saveId' | 'segment'> | undefined;
  /** The save's log so far. The last one has been cut to its `end`. */
  segments: ScannedSegment[];
}

interface OpenSegment {
  file: DiskFile;
  salt: number;
  end: number;
  size: number;
}

/**
 * Appends frames to the log. It writes zeros ahead of them, so a sync has no metadata to write, and a
 * full disk shows before there is a frame that needs the space.
 */
export class WriteLog {
  readonly #disk: Disk;
  readonly #start: LogStart;
  /** The bytes in use of each earlier segment that a save has yet to replace, by number. */
  readonly #earlier = new Map<number, number>();
  #segment: OpenSegment | undefined;
  #number: number;
  #nextCut: number;

  constructor(disk: Disk, start: LogStart) {
    const last = start.segments.at(-1);
    this.#disk = disk;
    this.#start = start;
    this.#number = last?.number ?? start.save?.segment ?? 0;
    this.#nextCut = last?.nextCut ?? 1;
    for (const { number, end } of start.segments.slice(0, -1)) this.#earlier.set(number, end);
    if (last === undefined) return;
    const file = openSegment(disk, last.number, 'write');
    this.#segment = { file, salt: last.salt, end: last.end, size: last.end };
  }

  get isOpen(): boolean {
    return this.#segment !== undefined;
  }

  /** Whether there is a save for the log to go on from. */
  get canBegin(): boolean {
    return this.isOpen || this.#start.save !== undefined;
  }

  get nextSegment(): number {
    return this.#number + 1;
  }

  get usedBytes(): number {
    let bytes = this.#segment?.end ?? 0;
    for (const earlier of this.#earlier.values()) bytes += earlier;
    return bytes;
  }

  get freeBytes(): number {
    return this.#segment ? this.#segment.size - this.#segment.end : 0;
  }

  /** Writes zeros until `freeBytes` are free. After a `DiskFull` the segment is unchanged. */
  reserve(freeBytes: number): OpenSegment {
    const segment = (this.#segment ??= this.#createFirst());
    const size = segment.end + freeBytes;
    if (size <= segment.size) return segment;
    try {
      writeZeros(segment.file, segment.size, size);
    } catch (error) {
      if (error instanceof DiskFull) segment.file.truncate(segment.size);
      throw error;
    }
    segment.file.sync();
    segment.size = size;
    return segment;
  }

  /** Returns once the frame is durable. After a `DiskFull`, only the same payload may follow. */
  append(payload: readonly Uint8Array[]): void {
    const frame = [frameHeadOf(this.reserve(0).salt, this.#nextCut, payload), ...payload];
    const frameBytes = byteLengthOf(frame);
    const segment = this.reserve(frameBytes);
    segment.file.write(frame, segment.end);
    segment.file.sync();
    segment.end += frameBytes;
    this.#nextCut++;
  }

  /** Begins the next segment, for the save of this instant. A fault leaves the log unchanged. */
  rotate(saveId: bigint, freeBytes: number): void {
    // Until the new save is whole, the old save's log must lead to the new segment without a gap.
    const old = this.canBegin ? this.reserve(0) : undefined;
    this.#segment = this.#create(this.nextSegment, saveId, true, freeBytes);
    if (old) this.#earlier.set(this.#number, old.end);
    this.#number++;
    try {
      old?.file.truncate(old.end);
      old?.file.close();
    } catch {
      // All its frames are synced, and the zeros after them do no harm.
    }
  }

  /** Call once the save of the latest `rotate` is durable. */
  removeEarlier(): void {
    for (const number of this.#earlier.keys()) {
      this.#disk.remove(segmentName(number));
      this.#earlier.delete(number);
    }
  }

  close(): void {
    this.#segment?.file.close();
  }

  #createFirst(): OpenSegment {
    const { save } = this.#start;
    if (save === undefined) throw new Error('the log has no save to go on from');
    return this.#create(save.segment, save.saveId, false, 0);
  }

  #create(number: number, saveId: bigint, continuesLog: boolean, freeBytes: number): OpenSegment {
    const salt = randomInt(1, 2 ** 32);
    const partial = new PartialFile(this.#disk, segmentName(number));
    const { file } = partial;
    try {
      partial.append([
        encodeSegmentHeader({ saveId, firstCut: this.#nextCut, salt, continuesLog }),
      ]);
      writeZeros(file, partial.size, partial.size + freeBytes);
      file.sync();
      partial.publish();
    } catch (error) {
      partial.discard();
      throw error;
    }
    return { file, salt, end: partial.size, size: partial.size + freeBytes };
  }
}

function writeZeros(file: DiskFile, from: number, to: number): void {
  for (let at = from; at < to; at += ZEROS.length) file.write([ZEROS.subarray(0, to - at)], at);
}
