/**
 * Gathers a body in one buffer that doubles. A list of chunks would cost an object per byte sent
 * singly, and a buffer of the declared length would let a header alone claim the memory.
 */
export class BodyBuffer {
  length = 0;
  private readonly maxBytes: number;
  private buffer: Buffer | undefined;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** The caller keeps the total within `maxBytes`. */
  append(chunk: Buffer): void {
    const needed = this.length + chunk.length;
    if (this.buffer === undefined) {
      this.buffer = chunk;
    } else {
      if (needed > this.buffer.length) {
        const grown = Buffer.allocUnsafe(Math.min(2 * needed, this.maxBytes));
        this.buffer.copy(grown, 0, 0, this.length);
        this.buffer = grown;
      }
      chunk.copy(this.buffer, this.length);
    }
    this.length = needed;
  }

  /** Gives the bytes, and lets go of them. */
  take(): Buffer {
    const bytes = this.buffer?.subarray(0, this.length) ?? Buffer.alloc(0);
    this.buffer = undefined;
    this.length = 0;
    return bytes;
  }
}
