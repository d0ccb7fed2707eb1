/** The fields that records are made of. Numbers are little-endian. */
import { UnreadableFile } from './frames.js';

/** How many bytes hold the length that goes before a text or a value. */
type LengthBytes = 1 | 2 | 4;

const FIRST_CAPACITY_BYTES = 64 * 1024;

/** A buffer that has grown past this size is replaced by a small one at `clear`. */
const MAX_KEPT_BYTES = 4 * 2 ** 20;
/** Up to this length a loop beats the native copy. */
const MAX_LOOP_BYTES = 48;

function viewOf(buffer: Buffer): DataView {
  return new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
}

export class FieldWriter {
  #buffer = Buffer.allocUnsafe(FIRST_CAPACITY_BYTES);
  #view = viewOf(this.#buffer);
  #end = 0;

  get byteLength(): number {
    return this.#end;
  }

  /** Later writes overwrite the bytes that `written` gave. */
  clear(): void {
    this.#end = 0;
    if (this.#buffer.length > MAX_KEPT_BYTES) this.#replaceBuffer(FIRST_CAPACITY_BYTES, 0);
  }

  unsigned(value: number, width: LengthBytes): void {
    const at = this.#extend(width);
    if (width === 1) this.#view.setUint8(at, value);
    else if (width === 2) this.#view.setUint16(at, value, true);
    else this.#view.setUint32(at, value, true);
  }

  int64(value: bigint): void {
    const at = this.#extend(8);
    this.#view.setBigInt64(at, value, true);
  }

  unsigned128(value: bigint): void {
    this.int64(value);
    this.int64(value >> 64n);
  }

  double(value: number): void {
    const at = this.#extend(8);
    this.#view.setFloat64(at, value, true);
  }

  text(value: string, width: LengthBytes, encoding: BufferEncoding): void {
    const length = Buffer.byteLength(value, encoding);
    this.unsigned(length, width);
    const at = this.#extend(length);
    this.#buffer.write(value, at, length, encoding);
  }

  /** Writes the first `length` bytes of `value`, after their length. */
  bytes(value: Uint8Array, width: LengthBytes, length = value.length): void {
    this.unsigned(length, width);
    const at = this.#extend(length);
    const buffer = this.#buffer;
    if (length > MAX_LOOP_BYTES) buffer.set(value.subarray(0, length), at);
    else for (let i = 0; i < length; i++) buffer[at + i] = value[i];
  }

  written(): Buffer {
    return this.#buffer.subarray(0, this.#end);
  }

  /** Makes room, and gives its position. Read `#buffer` and `#view` after: it may replace them. */
  #extend(length: number): number {
    const at = this.#end;
    this.#end += length;
    if (this.#end > this.#buffer.length) {
      this.#replaceBuffer(Math.max(this.#end, this.#buffer.length * 2), at);
    }
    return at;
  }

  #replaceBuffer(capacity: number, keptBytes: number): void {
    const buffer = Buffer.allocUnsafe(capacity);
    this.#buffer.copy(buffer, 0, 0, keptBytes);
    this.#buffer = buffer;
    this.#view = viewOf(buffer);
  }
}

export class FieldReader {
  readonly #buffer: Buffer;
  readonly #view: DataView;
  #position = 0;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
    this.#view = viewOf(buffer);
  }

  get position(): number {
    return this.#position;
  }

  hasMore(): boolean {
    return this.#position < this.#buffer.length;
  }

  unsigned(width: LengthBytes): number {
    const at = this.pass(width);
    if (width === 1) return this.#view.getUint8(at);
    return width === 2 ? this.#view.getUint16(at, true) : this.#view.getUint32(at, true);
  }

  int64(): bigint {
    return this.#view.getBigInt64(this.pass(8), true);
  }

  unsigned128(): bigint {
    return BigInt.asUintN(64, this.int64()) + (BigInt.asUintN(64, this.int64()) << 64n);
  }

  double(): number {
    return this.#view.getFloat64(this.pass(8), true);
  }

  text(width: LengthBytes, encoding: BufferEncoding): string {
    const at = this.pass(this.unsigned(width));
    return this.#buffer.toString(encoding, at, this.#position);
  }

  bytes(width: LengthBytes): Buffer {
    const at = this.pass(this.unsigned(width));
    return this.#buffer.subarray(at, this.#position);
  }

  /** Skips `length` bytes, and gives the position at which they begin. */
  pass(length: number): number {
    const at = this.#position;
    this.#position += length;
    if (this.#position > this.#buffer.length) {
      throw new UnreadableFile('is damaged: a record runs past its frame');
    }
    return at;
  }
}
