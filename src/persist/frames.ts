/** The outer layer of a save or an outbox: a header, then checksummed frames. */
import { crc32 } from 'node:zlib';
import {
  byteLengthOf,
  type Disk,
  type DiskFile,
  type FileName,
  FileReader,
  withFile,
} from './disk.js';
import { PartialFile } from './partial-file.js';
import { PersistError } from './persist-error.js';

export interface FileFormat {
  /** Eight ASCII characters. */
  magic: string;
  version: number;
}

/** The message completes a sentence that begins with the file's name. */
export class UnreadableFile extends Error {}

/** Turns an `UnreadableFile` into a message that names the file. Other errors pass unchanged. */
export function explainUnreadable(error: unknown, path: string, advice?: string): unknown {
  if (!(error instanceof UnreadableFile)) return error;
  const fault = `${JSON.stringify(path)} ${error.message}`;
  return new PersistError(advice === undefined ? fault : `${fault}; ${advice}`);
}

/** Runs `read` and closes the file. If the file is unreadable, the error names `path`. */
export function readAndClose<T>(
  file: DiskFile,
  path: string,
  read: (file: DiskFile) => T,
  advice?: string,
): T {
  try {
    return withFile(file, read);
  } catch (error) {
    throw explainUnreadable(error, path, advice);
  }
}

const Header = { magic: 0, version: 8, size: 12 } as const;
/** The length is stored twice, once inverted, so that damage shows before that much is allocated. */
const Frame = { length: 0, inverseLength: 4, checksum: 8, size: 12 } as const;

export function headerOf({ magic, version }: FileFormat): Buffer {
  const header = Buffer.alloc(Header.size);
  header.write(magic, Header.magic, 'latin1');
  header.writeUInt32LE(version, Header.version);
  return header;
}

export function checksumOf(pieces: readonly Uint8Array[], start: number): number {
  // Some versions of Node give 0 for an empty piece, whatever came before.
  return pieces.reduce((sum, piece) => (piece.length === 0 ? sum : crc32(piece, sum)), start);
}

/** Replaces a file whole or not at all. After a fault, call `discard`. */
export class FrameWriter extends PartialFile {
  /** Each checksum continues the previous one, so a missing or misplaced frame shows too. */
  #checksum: number;
  #unwritten: Uint8Array[];

  constructor(disk: Disk, name: FileName, format: FileFormat) {
    super(disk, name);
    const header = headerOf(format);
    this.#unwritten = [header];
    this.#checksum = crc32(header);
  }

  addFrame(payload: readonly Uint8Array[]): void {
    if (byteLengthOf(payload) > 0) this.#write(payload);
  }

  /** Resolves once the new file would survive a power cut. */
  async finish(): Promise<void> {
    this.#write([]);
    await this.file.syncInBackground();
    this.publish();
    this.file.close();
  }

  #write(payload: readonly Uint8Array[]): void {
    this.#checksum = checksumOf(payload, this.#checksum);
    const head = frameHead(byteLengthOf(payload), this.#checksum);
    this.append([...this.#unwritten.splice(0), head, ...payload]);
  }
}

/** Replaces a file with one frame for each payload. After a fault no partial file is left. */
export async function writeFrames(
  disk: Disk,
  name: FileName,
  format: FileFormat,
  payloads: Iterable<Uint8Array>,
): Promise<void> {
  const out = new FrameWriter(disk, name, format);
  try {
    for (const payload of payloads) out.addFrame([payload]);
    await out.finish();
  } catch (error) {
    out.discard();
    throw error;
  }
}

function frameHead(length: number, checksum: number): Buffer {
  const head = Buffer.alloc(Frame.size);
  head.writeUInt32LE(length, Frame.length);
  head.writeInt32LE(~length, Frame.inverseLength);
  head.writeUInt32LE(checksum, Frame.checksum);
  return head;
}

/** Gives each payload once it is checked. The file is whole only if this runs to its end. */
export function* readFrames(format: FileFormat, file: DiskFile): Generator<Buffer, void> {
  const reader = new FileReader(file);
  const { size } = reader;
  let position = 0;
  function take(length: number): Buffer {
    const bytes = position + length > size ? undefined : reader.bytesAt(position, length);
    if (bytes?.length !== length) throw new UnreadableFile(`is cut off after ${size} bytes`);
    position += length;
    return bytes;
  }

  const header = take(Header.size);
  checkHeader(header, format);
  for (let checksum = crc32(header); ;) {
    const start = position;
    const head = take(Frame.size);
    const length = head.readUInt32LE(Frame.length);
    if (head.readInt32LE(Frame.inverseLength) !== ~length) throw damagedAt(start);
    const payload = take(length);
    if (length > 0) checksum = crc32(payload, checksum);
    if (head.readUInt32LE(Frame.checksum) !== checksum) throw damagedAt(start);
    if (length === 0) break;
    yield payload;
  }
  if (position < size) throw damagedAt(position);
}

/**
 * The first `length` bytes of each payload, without reading the rest. They are not checked, so they
 * count only if `readFrames` gets through the file too.
 */
export function* peekFrames(file: DiskFile, length: number): Generator<Buffer, void> {
  for (let position: number = Header.size; ;) {
    const bytes = Buffer.alloc(Frame.size + length);
    if (file.read(bytes, position) < Frame.size) return;
    const payloadBytes = bytes.readUInt32LE(Frame.length);
    if (payloadBytes === 0 || bytes.readInt32LE(Frame.inverseLength) !== ~payloadBytes) return;
    yield bytes.subarray(Frame.size, Frame.size + payloadBytes);
    position += Frame.size + payloadBytes;
  }
}

export function checkHeader(header: Buffer, { magic, version }: FileFormat): void {
  if (header.toString('latin1', Header.magic, Header.version) !== magic) {
    throw new UnreadableFile('is damaged, or was not written by tallycache');
  }
  const found = header.readUInt32LE(Header.version);
  if (found > version) {
    throw new UnreadableFile(
      `has format ${found} and needs a newer tallycache, as this one reads format ${version}`,
    );
  }
}

function damagedAt(position: number): UnreadableFile {
  return new UnreadableFile(`is damaged at or after byte ${position}`);
}
