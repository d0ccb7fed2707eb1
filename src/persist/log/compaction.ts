/**
 * Shortens a log that has left no room for a checkpoint, without needing room itself. The early
 * frames of a segment, less the records that later ones replace, go into a small file, the *plan*.
 * Then they are written over the segment's start, the other frames are moved up behind them, and
 * the rest is cut off. Nothing that is moved is overwritten, so after a crash the plan runs again.
 */
import type { KeySpaces } from '../../store/key-spaces.js';
import { type Disk, type DiskFile, type FileName, type FileReader, withFile } from '../disk.js';
import { type FileFormat, readAndClose, readFrames, writeFrames } from '../frames.js';
import { DiskFull } from '../persist-error.js';
import { RecordReader } from '../records.js';
import { LastRecords } from '../replay.js';
import { framesOf, type ScannedSegment, withSegment } from './scan.js';
import {
  frameHeadOf,
  openSegment,
  readSegmentHeader,
  SEGMENT_HEADER_BYTES,
  segmentNumbers,
} from './segment-format.js';

/** The name is one that `rm tallycache.log-*` removes with the log. */
const PLAN_FILE: FileName = 'tallycache.log-compaction';
const PLAN_FORMAT: FileFormat = { magic: 'TALLYCMP', version: 1 };
/** A plan is held in memory. A larger one means that little of the log is out of date. */
const MAX_PLAN_BYTES = 2 ** 26;
const COPY_BYTES = 2 ** 20;

interface Plan {
  /** The number of the segment. */
  number: number;
  salt: number;
  /** The range of the frames that are moved unchanged. */
  keptStart: number;
  keptEnd: number;
  /** The frames before `keptStart`, without their superseded records. */
  thinned: Buffer;
}

/**
 * Roughly halves the largest segment, if enough of it is out of date. Resolves to whether it did.
 * Call after `prepareLog`.
 */
export async function compactLog(
  disk: Disk,
  segments: readonly ScannedSegment[],
  spaces: KeySpaces,
): Promise<boolean> {
  const last = new LastRecords();
  for (const segment of segments) {
    withSegment(disk, segment.number, (reader) => {
      for (const { payload, cut } of framesOf(reader, segment)) {
        const records = new RecordReader(spaces, payload);
        for (let record; (record = records.next(1).at(0));) last.note(record, cut);
      }
    });
  }
  const largest = segments.reduce((a, b) => (b.end > a.end ? b : a));
  const plan = withSegment(disk, largest.number, (reader) =>
    planFor(reader, largest, last, spaces),
  );
  if (plan === undefined) return false;
  try {
    // Rewrite the range in place first. If the file system copies on write and is full, it refuses
    // here, while the log is still whole.
    withFile(openSegment(disk, plan.number, 'write'), (file) => {
      copy(file, SEGMENT_HEADER_BYTES, plan.keptStart, SEGMENT_HEADER_BYTES);
      file.sync();
    });
    await writePlan(disk, plan);
  } catch (error) {
    if (!(error instanceof DiskFull)) throw error;
    return false;
  }
  finishCompaction(disk);
  return true;
}

/** Runs the plan, if the folder has one. Call before the log is read. */
export function finishCompaction(disk: Disk): void {
  const planFile = disk.open(PLAN_FILE, 'read');
  if (planFile === undefined) return;
  const plan = readAndClose(planFile, disk.pathOf(PLAN_FILE), readPlan);
  // If only the process crashed, the plan's name may not have reached the disk yet.
  disk.syncFolder();
  const isOfThisLog =
    segmentNumbers(disk).includes(plan.number) &&
    withSegment(disk, plan.number, readSegmentHeader)?.salt === plan.salt;
  if (isOfThisLog) withFile(openSegment(disk, plan.number, 'write'), (file) => run(plan, file));
  disk.remove(PLAN_FILE);
  disk.syncFolder();
}

function run({ keptStart, keptEnd, thinned }: Plan, file: DiskFile): void {
  const target = SEGMENT_HEADER_BYTES + thinned.length;
  if (file.size() >= keptEnd) {
    file.write([thinned], SEGMENT_HEADER_BYTES);
    copy(file, keptStart, keptEnd, target);
    file.sync();
  }
  file.truncate(target + keptEnd - keptStart);
  file.sync();
}

/** Thins out frames until the rest fits into the room that this makes. */
function planFor(
  reader: FileReader,
  segment: ScannedSegment,
  last: LastRecords,
  spaces: KeySpaces,
): Plan | undefined {
  const { number, salt, end: keptEnd } = segment;
  const frames: Buffer[] = [];
  let target = SEGMENT_HEADER_BYTES;
  for (const { payload, cut, end: keptStart } of framesOf(reader, segment)) {
    const pieces = withoutSuperseded(payload, cut, last, spaces);
    const frame = Buffer.concat([frameHeadOf(salt, cut, pieces), ...pieces]);
    frames.push(frame);
    target += frame.length;
    if (target > MAX_PLAN_BYTES) break;
    if (target + keptEnd - keptStart < keptStart)
      return { number, salt, keptStart, keptEnd, thinned: Buffer.concat(frames) };
  }
  return undefined;
}

function withoutSuperseded(
  payload: Buffer,
  cut: number,
  last: LastRecords,
  spaces: KeySpaces,
): Buffer[] {
  const reader = new RecordReader(spaces, payload);
  const pieces: Buffer[] = [];
  let start = 0;
  for (let record; (record = reader.next(1).at(0));) {
    if (!last.isSuperseded(record, cut)) continue;
    const [recordStart, recordEnd] = reader.rangeOfLatest(record);
    if (recordStart > start) pieces.push(payload.subarray(start, recordStart));
    start = recordEnd;
  }
  return [...pieces, payload.subarray(start)];
}

function writePlan(disk: Disk, { thinned, ...facts }: Plan): Promise<void> {
  return writeFrames(disk, PLAN_FILE, PLAN_FORMAT, [Buffer.from(JSON.stringify(facts)), thinned]);
}

function readPlan(file: DiskFile): Plan {
  const [facts, thinned] = Array.from(readFrames(PLAN_FORMAT, file), (each) => Buffer.from(each));
  return { ...(JSON.parse(facts.toString()) as Omit<Plan, 'thinned'>), thinned };
}

function copy(file: DiskFile, start: number, end: number, target: number): void {
  for (let at = start; at < end; at += COPY_BYTES) {
    const bytes = Buffer.allocUnsafe(Math.min(COPY_BYTES, end - at));
    file.write([bytes.subarray(0, file.read(bytes, at))], target + at - start);
  }
}
