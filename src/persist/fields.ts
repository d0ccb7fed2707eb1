/** The fields that records are made of. Numbers are little-endian. */
import { UnreadableFile } from './frames.js';

/** How many bytes hold the length that goes before a text or a value. */
type LengthBytes = 1 | 2 | 4;

const FIRST_CAPACITY_BYTES = 64 * 1024;

export class FieldWriter {
  #buffer = Buffer.allocUnsafe(FIRST_CAPACITY_BYTES);
  #end = 0;

  unsigned(value: number, width: LengthBytes): void {
    const at = this.#extend(width);
    this.#buffer.writeUIntLE(value, at, width);
  }

  int64(value: bigint): void {
    const at = this.#extend(8);
    this.#buffer.writeBigInt64LE(value, at);
  }

  double(value: number): void {
    const at = this.#extend(8);
    this.#buffer.writeDoubleLE(value, at);
  }

  text(value: string, width: LengthBytes, encoding: BufferEncoding): void {
    const length = Buffer.byteLength(value, encoding);
    this.unsigned(length, width);
    const at = this.#extend(length);
    this.#buffer.write(value, at, length, encoding);
  }

  bytes(value: Uint8Array, width: LengthBytes): void {
    this.unsigned(value.length, width);
    const at = this.#extend(value.length);
    this.#buffer.set(value, at);
  }

  written(): Buffer {
    return this.#buffer.subarray(0, this.#end);
  }

  /** It may replace the buffer, so call it before naming that. */
  #extend(length: number): number {
    const at = this.#end;
    this.#end += length;
    if (this.#end > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#end, this.#buffer.length * 2));
      this.#buffer.copy(larger, 0, 0, at);
      this.#buffer = larger;
    }
    return at;
  }
}

export class FieldReader {
  readonly #buffer: Buffer;
  #position = 0;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
  }

  hasMore(): boolean {
    return this.#position < this.#buffer.length;
  }

  unsigned(width: LengthBytes): number {
    return this.#buffer.readUIntLE(this.#pass(width), width);
  }

  int64(): bigint {
    return this.#buffer.readBigInt64LE(this.#pass(8));
  }

  double(): number {
    return this.#buffer.readDoubleLE(this.#pass(8));
  }

  text(width: LengthBytes, encoding: BufferEncoding): string {
    const at = this.#pass(this.unsigned(width));
    return this.#buffer.toString(encoding, at, this.#position);
  }

  bytes(width: LengthBytes): Buffer {
    const at = this.#pass(this.unsigned(width));
    return this.#buffer.subarray(at, this.#position);
  }

  #pass(length: number): number {
    const at = this.#position;
    this.#position += length;
    if (this.#position > this.#buffer.length) {
      throw new UnreadableFile('is damaged: a record runs past its frame');
    }
    return at;
  }
}
