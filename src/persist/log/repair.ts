/** What `tallycache recover` does about a log that is damaged. */
import type { KeySpaces } from '../../store/key-spaces.js';
import type { Disk, FileName, FileReader } from '../disk.js';
import { readFrames } from '../frames.js';
import { readManifest, withSave } from '../load.js';
import { writeWhole } from '../partial-file.js';
import { type Manifest, RecordReader, SAVE_FORMAT } from '../records.js';
import { finishCompaction } from './compaction.js';
import { saltPositions, scanLog, withSegment } from './scan.js';
import { frameAt, readSegmentHeader, segmentName, segmentNumbers } from './segment-format.js';
import { cutSegment, keptPrefix } from './upkeep.js';

const COPY_BYTES = 2 ** 20;
const MAX_NAMED_KEYS = 20;

/**
 * What a repair drops, counted in the readable frames after the damage. The damaged frames are lost
 * too, but cannot be counted.
 */
export interface Loss {
  frames: number;
  writes: number;
  /** The first few keys that lose a write. */
  keys: Set<string>;
  untilMs: number | undefined;
}

export interface Repair {
  file: FileName;
  position: number;
  /** The time of the last frame that is kept, or of the save. */
  keptUntilMs: number;
  copies: FileName[];
  lost: Loss;
}

/** `undefined` if the log is sound. Throws if the save is not, since then no cut would help. */
export function repairLog(disk: Disk, spaces: KeySpaces): Repair | undefined {
  // A compaction that is half done would look like damage.
  finishCompaction(disk);
  const manifest = checkSave(disk);
  const { damage, last } = scanLog(disk, manifest);
  if (damage === undefined || manifest === undefined) return undefined;

  const affected = segmentNumbers(disk).filter((number) => number >= damage.segment);
  const prefix = keptPrefix('damaged');
  const lost: Loss = { frames: 0, writes: 0, keys: new Set(), untilMs: undefined };
  const copies = affected.map((number) =>
    withSegment(disk, number, (reader) => {
      countLoss(spaces, reader, number === damage.segment ? damage.position : 0, lost);
      return writeWhole(disk, `${prefix}.log-${number}`, piecesOf(reader));
    }),
  );
  // Remove the last segment first. If this is interrupted, another run then finds the same damage.
  for (const number of affected.reverse()) {
    if (number === damage.segment && damage.position > 0) cutSegment(disk, number, damage.position);
    else disk.remove(segmentName(number));
    disk.syncFolder();
  }
  const keptUntilMs = (last ?? manifest).wallMs;
  return {
    file: segmentName(damage.segment),
    position: damage.position,
    keptUntilMs,
    copies,
    lost,
  };
}

function checkSave(disk: Disk): Manifest | undefined {
  return withSave(disk, (save) => {
    for (const frames = readFrames(SAVE_FORMAT, save); !frames.next().done;);
    return readManifest(save);
  });
}

function countLoss(spaces: KeySpaces, reader: FileReader, start: number, lost: Loss): void {
  const salt = readSegmentHeader(reader)?.salt;
  if (salt === undefined) return;
  for (const position of saltPositions(reader, start, salt)) {
    const frame = frameAt(reader, position, salt);
    if (frame === undefined) continue;
    const records = new RecordReader(spaces, frame.payload);
    lost.frames++;
    lost.untilMs = records.head.instant?.wallMs;
    for (const { space, keyStart, keyEnd } of records.next(Infinity)) {
      if (spaces.modules[space].declaration.keys === null) continue;
      lost.writes++;
      if (lost.keys.size < MAX_NAMED_KEYS)
        lost.keys.add(frame.payload.toString('utf8', keyStart, keyEnd));
    }
  }
}

function* piecesOf(reader: FileReader): Generator<Buffer> {
  for (let at = 0; at < reader.size; at += COPY_BYTES) yield reader.bytesAt(at, COPY_BYTES);
}
