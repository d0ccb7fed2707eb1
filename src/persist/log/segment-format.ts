/** One file of the write log: a header, a frame for each cut, and zeros that are written ahead. */
import { crc32 } from 'node:zlib';
import { byteLengthOf, type Disk, type DiskFile, type FileName, type FileReader } from '../disk.js';
import { checkHeader, checksumOf, type FileFormat, headerOf } from '../frames.js';
import { PersistError } from '../persist-error.js';

const LOG_FORMAT: FileFormat = { magic: 'TALLYLOG', version: 2 };
const SEGMENT_NAME = /^tallycache\.log-(\d{8,15})$/;

const Header = { saveId: 12, firstCut: 20, salt: 28, flags: 32, checksum: 36, size: 40 } as const;
const CONTINUES = 1;
const Frame = { salt: 0, length: 4, cut: 8, headChecksum: 16, checksum: 20, size: 24 } as const;

export const SEGMENT_HEADER_BYTES: number = Header.size;
export const FRAME_HEAD_BYTES: number = Frame.size;

export interface SegmentHeader {
  /** The save taken at the instant when this segment begins. It may never have been finished. */
  saveId: bigint;
  /** Frames are numbered on from one segment to the next. */
  firstCut: number;
  /** Random and never 0. It begins each frame, so that no stored value can pass for a frame. */
  salt: number;
  /** False if the save was found without its log, so that its unpublished increments are void. */
  continuesLog: boolean;
}

export interface LogFrame {
  cut: number;
  payload: Buffer;
  /** The position after the frame. */
  end: number;
}

export function segmentName(number: number): FileName {
  return `tallycache.log-${String(number).padStart(8, '0')}`;
}

export function openSegment(disk: Disk, number: number, access: 'read' | 'write'): DiskFile {
  const file = disk.open(segmentName(number), access);
  if (file !== undefined) return file;
  throw new PersistError(`${JSON.stringify(disk.pathOf(segmentName(number)))} has disappeared`);
}

/** The numbers of the segments in the folder, in rising order. */
export function segmentNumbers(disk: Disk): number[] {
  const digits = disk.list().flatMap((name) => SEGMENT_NAME.exec(name)?.[1] ?? []);
  return digits.map(Number).sort((a, b) => a - b);
}

export function encodeSegmentHeader({
  saveId,
  firstCut,
  salt,
  continuesLog,
}: SegmentHeader): Buffer {
  const header = Buffer.concat([headerOf(LOG_FORMAT)], Header.size);
  header.writeBigInt64LE(saveId, Header.saveId);
  header.writeBigUInt64LE(BigInt(firstCut), Header.firstCut);
  header.writeUInt32LE(salt, Header.salt);
  header.writeUInt32LE(continuesLog ? CONTINUES : 0, Header.flags);
  header.writeUInt32LE(crc32(header.subarray(0, Header.checksum)), Header.checksum);
  return header;
}

/** `undefined` if it is damaged. Throws an `UnreadableFile` if it is whole and of a newer format. */
export function readSegmentHeader(reader: FileReader): SegmentHeader | undefined {
  const header = reader.bytesAt(0, Header.size);
  if (header.length < Header.size) return undefined;
  const checksum = crc32(header.subarray(0, Header.checksum));
  if (header.readUInt32LE(Header.checksum) !== checksum) return undefined;
  checkHeader(header, LOG_FORMAT);
  return {
    saveId: header.readBigInt64LE(Header.saveId),
    firstCut: Number(header.readBigUInt64LE(Header.firstCut)),
    salt: header.readUInt32LE(Header.salt),
    continuesLog: (header.readUInt32LE(Header.flags) & CONTINUES) !== 0,
  };
}

export function frameHeadOf(salt: number, cut: number, payload: readonly Uint8Array[]): Buffer {
  const head = Buffer.allocUnsafe(Frame.size);
  head.writeUInt32LE(salt, Frame.salt);
  head.writeUInt32LE(byteLengthOf(payload), Frame.length);
  head.writeBigUInt64LE(BigInt(cut), Frame.cut);
  const headChecksum = crc32(head.subarray(0, Frame.headChecksum));
  head.writeUInt32LE(headChecksum, Frame.headChecksum);
  head.writeUInt32LE(checksumOf(payload, headChecksum), Frame.checksum);
  return head;
}

/** The number of the frame whose head is at `position`, if that head is whole. */
export function cutAt(reader: FileReader, position: number, salt: number): number | undefined {
  const head = reader.bytesAt(position, Frame.size);
  if (head.length < Frame.size || head.readUInt32LE(Frame.salt) !== salt) return undefined;
  const isWhole =
    head.readUInt32LE(Frame.headChecksum) === crc32(head.subarray(0, Frame.headChecksum));
  return isWhole ? Number(head.readBigUInt64LE(Frame.cut)) : undefined;
}

/** Where the frame at `position` ends, by its head, which must be whole. */
export function frameEndAt(reader: FileReader, position: number): number {
  return position + Frame.size + reader.bytesAt(position, Frame.size).readUInt32LE(Frame.length);
}

/** `undefined` unless a whole frame is at `position`. */
export function frameAt(reader: FileReader, position: number, salt: number): LogFrame | undefined {
  const cut = cutAt(reader, position, salt);
  if (cut === undefined) return undefined;
  const head = reader.bytesAt(position, Frame.size);
  const end = frameEndAt(reader, position);
  if (end > reader.size) return undefined;
  const payload = reader.bytesAt(position + Frame.size, end - position - Frame.size);
  const checksum = checksumOf([payload], head.readUInt32LE(Frame.headChecksum));
  return checksum === head.readUInt32LE(Frame.checksum) ? { cut, payload, end } : undefined;
}
