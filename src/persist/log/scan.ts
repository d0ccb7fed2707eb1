/** Finds out how much of the log in a folder can be loaded, and changes nothing. */
import { type Disk, FileReader } from '../disk.js';
import { readAndClose } from '../frames.js';
import { type Manifest, readFrameHead } from '../records.js';
import type { Instant } from '../timeline.js';
import {
  cutAt,
  FRAME_HEAD_BYTES,
  frameAt,
  frameEndAt,
  type LogFrame,
  openSegment,
  readSegmentHeader,
  SEGMENT_HEADER_BYTES,
  type SegmentHeader,
  segmentName,
  segmentNumbers,
} from './segment-format.js';

const SEARCH_BYTES = 2 ** 20;
const ZEROS = Buffer.alloc(SEARCH_BYTES);
const SALT_BYTES = 4;
/** The least that a disk writes whole or not at all. */
const SECTOR_BYTES = 512;

export interface ScannedSegment extends SegmentHeader {
  number: number;
  /** The position after the last whole frame. `nextCut` is the number of the next frame. */
  end: number;
  nextCut: number;
  /** Where the last whole frame begins, or `end` if there is none. */
  lastStart: number;
}

export interface LogScan {
  /** The save's own log, in order, as far as it is whole. */
  segments: ScannedSegment[];
  /** `obsolete` are the segments that the save has replaced. `foreign` are those of another save. */
  obsolete: number[];
  foreign: number[];
  last: Instant | undefined;
  /**
   * The bytes after the last whole frame. A crash can leave them, and so can a disk that lost
   * synced sectors.
   */
  tornBytes: number;
  /**
   * Where the log has bytes that no crash explains. Position 0 means that the whole segment is
   * missing or unreadable.
   */
  damage: { segment: number; position: number } | undefined;
}

export function scanLog(disk: Disk, manifest: Manifest | undefined): LogScan {
  const numbers = segmentNumbers(disk);
  const scan: LogScan = {
    segments: [],
    obsolete: [],
    foreign: numbers,
    last: undefined,
    tornBytes: 0,
    damage: undefined,
  };
  if (manifest === undefined || !mayBeLogOf(manifest, disk, numbers)) return scan;

  scan.foreign = [];
  scan.obsolete = numbers.filter((number) => number < manifest.segment);
  const lastNumber = Math.max(...numbers);
  for (let number = manifest.segment; number <= lastNumber && !scan.damage; number++) {
    if (!numbers.includes(number)) scan.damage = { segment: number, position: 0 };
    else
      withSegment(disk, number, (reader) =>
        scanSegment(reader, number, number === lastNumber, scan),
      );
  }
  return scan;
}

/**
 * Whether the segments may belong to this save. In doubt they do, so that start-up stops for the
 * damage and does not go on without synced writes.
 */
function mayBeLogOf({ segment, saveId }: Manifest, disk: Disk, numbers: number[]): boolean {
  const first = numbers.find((number) => number === segment || number === segment + 1);
  if (first === undefined) return false;
  const header = withSegment(disk, first, readSegmentHeader);
  if (header === undefined) return true;
  return first === segment ? header.saveId === saveId : header.continuesLog;
}

function scanSegment(reader: FileReader, number: number, isLast: boolean, scan: LogScan): void {
  const header = readSegmentHeader(reader);
  const previous = scan.segments.at(-1);
  if (header === undefined) {
    scan.damage = { segment: number, position: 0 };
  } else if (previous && previous.nextCut !== header.firstCut) {
    // A segment begins only once the last frame of the one before is synced.
    scan.damage = { segment: previous.number, position: previous.end };
  } else {
    const start = SEGMENT_HEADER_BYTES;
    const segment = { ...header, number, end: start, nextCut: header.firstCut, lastStart: start };
    scan.segments.push(segment);
    for (const { payload, end } of framesOf(reader, header)) {
      scan.last = readFrameHead(payload).instant;
      segment.lastStart = segment.end;
      segment.end = end;
      segment.nextCut++;
    }
    if (!isLast) return;
    const usedEnd = endOfData(reader, segment.end);
    if (usedEnd === segment.end) return;
    if (mayBeTorn(reader, segment, usedEnd)) scan.tornBytes = usedEnd - segment.end;
    else scan.damage = { segment: number, position: segment.end };
  }
}

/**
 * Whether a crash can have left the bytes from the segment's `end` to `usedEnd`. One frame is written
 * at a time, over zeros that are synced. A crash leaves a first part of it, less any of its sectors,
 * and zeros everywhere else.
 */
function mayBeTorn(reader: FileReader, segment: ScannedSegment, usedEnd: number): boolean {
  const { end: start, salt, nextCut } = segment;
  const lacksPartBefore = (end: number): boolean =>
    usedEnd < end || hasBlankSector(reader, start, end);
  const cut = cutAt(reader, start, salt);
  if (cut !== undefined) {
    const end = frameEndAt(reader, start);
    return cut === nextCut && usedEnd <= end && lacksPartBefore(end);
  }
  // Without its head the frame may have any length, but no other can follow it.
  for (const position of saltPositions(reader, start, salt)) {
    if ((cutAt(reader, position, salt) ?? 0) > nextCut) return false;
  }
  return lacksPartBefore(start + FRAME_HEAD_BYTES);
}

/** Whether a sector that the range touches has only zeros, from `start` on. */
function hasBlankSector(reader: FileReader, start: number, end: number): boolean {
  for (let from = start, to; from < end; from = to) {
    to = from + SECTOR_BYTES - (from % SECTOR_BYTES);
    if (isBlank(reader.bytesAt(from, to - from))) return true;
  }
  return false;
}

/** The frames from the start of a segment, up to the first that is not whole or not the next. */
export function* framesOf(
  reader: FileReader,
  { salt, firstCut }: SegmentHeader,
): Generator<LogFrame> {
  for (let position = SEGMENT_HEADER_BYTES, cut = firstCut; ; cut++) {
    const frame = frameAt(reader, position, salt);
    if (frame?.cut !== cut) return;
    yield frame;
    position = frame.end;
  }
}

/** The positions from `start` on that hold the salt, and where a frame may therefore begin. */
export function* saltPositions(reader: FileReader, start: number, salt: number): Generator<number> {
  const pattern = Buffer.alloc(SALT_BYTES);
  pattern.writeUInt32LE(salt);
  for (let position = start; position < reader.size; position += SEARCH_BYTES) {
    const bytes = reader.bytesAt(position, SEARCH_BYTES + SALT_BYTES - 1);
    for (let at = bytes.indexOf(pattern); at >= 0; at = bytes.indexOf(pattern, at + 1)) {
      yield position + at;
    }
  }
}

/** The position after the last byte that is not zero, and at least `start`. */
function endOfData(reader: FileReader, start: number): number {
  let end = start;
  for (let position = start; position < reader.size; position += SEARCH_BYTES) {
    const bytes = reader.bytesAt(position, SEARCH_BYTES);
    if (!isBlank(bytes)) end = position + bytes.findLastIndex((byte) => byte !== 0) + 1;
  }
  return end;
}

function isBlank(bytes: Buffer): boolean {
  return bytes.equals(ZEROS.subarray(0, bytes.length));
}

export function withSegment<T>(disk: Disk, number: number, read: (reader: FileReader) => T): T {
  const file = openSegment(disk, number, 'read');
  return readAndClose(file, disk.pathOf(segmentName(number)), () => read(new FileReader(file)));
}
