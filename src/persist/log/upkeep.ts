/** What is done to the log's files while no thread is writing them. */
import type { Logger } from 'pino';
import { type Disk, type FileName, withFile } from '../disk.js';
import { writeWhole } from '../partial-file.js';
import { DiskFull } from '../persist-error.js';
import { SAVE_FILE } from '../records.js';
import { type LogScan, type ScannedSegment, withSegment } from './scan.js';
import { openSegment, segmentName, segmentNumbers } from './segment-format.js';

const TORN_COPY = /^tallycache\.torn-\w+\.log-\d+$/;
/** A service that crashes again and again must not fill its disk with copies of torn ends. */
const TORN_COPIES = { count: 3, bytesEach: 2 ** 20 } as const;

/** Makes what was loaded durable, and leaves only the save's own log, ready to go on. */
export function prepareLog(disk: Disk, scan: LogScan, logger: Logger): void {
  // If only the process crashed, or the files were copied by hand, they may not be on the disk yet.
  const save = disk.open(SAVE_FILE, 'read');
  if (save) withFile(save, () => save.sync());
  disk.syncFolder();
  const last = scan.segments.at(-1);
  if (last) {
    rewriteLastFrame(disk, last);
    if (scan.tornBytes > 0) cutTornEnd(disk, last, scan.tornBytes, logger);
    else cutSegment(disk, last.number, last.end);
  }
  for (const number of scan.obsolete) disk.remove(segmentName(number));
  if (scan.foreign.length === 0) return;
  const prefix = keptPrefix('unmatched');
  // Rename the last segment first. A segment left without the one before it would look like damage.
  const files = scan.foreign.toReversed().map((number) => {
    const name: FileName = `${prefix}.log-${number}`;
    disk.rename(segmentName(number), name);
    disk.syncFolder();
    return name;
  });
  logger.warn(
    { files },
    'the log is not that of this save, and was set aside without being loaded',
  );
}

/**
 * Cuts off the torn end, and keeps a copy of it. A disk that lost synced sectors leaves the same
 * bytes as a crash does, and then they may hold acknowledged writes.
 */
function cutTornEnd(
  disk: Disk,
  { number, end }: ScannedSegment,
  bytes: number,
  logger: Logger,
): void {
  const torn = withSegment(disk, number, (reader) =>
    reader.bytesAt(end, Math.min(bytes, TORN_COPIES.bytesEach)),
  );
  const older = disk.list().filter((name): name is FileName => TORN_COPY.test(name));
  const newestFirst = older.sort().reverse();
  for (const name of newestFirst.slice(TORN_COPIES.count - 1)) disk.remove(name);
  const keep = (): FileName | undefined => {
    try {
      return writeWhole(disk, `${keptPrefix('torn')}.log-${number}`, [torn]);
    } catch (error) {
      if (error instanceof DiskFull) return undefined;
      throw error;
    }
  };
  let copy = keep();
  cutSegment(disk, number, end);
  // On a full disk, the cut may have made the room.
  copy ??= keep();
  const kept = copy
    ? { copy, copiedBytes: torn.length }
    : { reason: 'the disk has no room for a copy' };
  logger.warn(
    { file: segmentName(number), position: end, bytes, ...kept },
    'cut off the torn end of the log; a crash leaves one, but so does a disk that loses synced writes, and then acknowledged ones may be missing',
  );
}

/**
 * If the last frame's sync failed, Linux still serves the frame from its cache, but no later sync
 * writes it. A power cut would then leave a hole before the frames that follow. Writing it again
 * prevents that.
 */
function rewriteLastFrame(disk: Disk, { number, lastStart, end }: ScannedSegment): void {
  const file = openSegment(disk, number, 'write');
  try {
    const frame = Buffer.allocUnsafe(end - lastStart);
    file.write([frame.subarray(0, file.read(frame, lastStart))], lastStart);
  } catch (error) {
    // A full disk that copies on write must not keep the service from serving reads.
    if (!(error instanceof DiskFull)) throw error;
  } finally {
    file.close();
  }
}

export function cutSegment(disk: Disk, number: number, size: number): void {
  withFile(openSegment(disk, number, 'write'), (file) => {
    file.truncate(size);
    file.sync();
  });
}

/** Call once the save and the outbox hold everything. */
export function removeLog(disk: Disk): void {
  // One at a time, or a power cut could bring back an earlier one without the save's own.
  for (const number of segmentNumbers(disk)) {
    disk.syncFolder();
    disk.remove(segmentName(number));
  }
  disk.syncFolder();
}

/** For files that are kept for a person to look at, and that nothing reads again. */
export function keptPrefix(reason: string): FileName {
  return `tallycache.${reason}-${new Date().toISOString().replace(/[-:.]/g, '')}`;
}
