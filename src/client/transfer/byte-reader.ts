import { unlessAborted } from '../http/timing.js';

type Chunks = AsyncIterator<Uint8Array, unknown>;

/** Reads ahead as far as it is asked to. */
export class ByteReader {
  /** Read and not yet taken. */
  bytes: Uint8Array = new Uint8Array(0);
  private readonly chunks: Chunks;
  private readonly signal: AbortSignal | undefined;
  private isAtEnd = false;

  constructor(chunks: Chunks, signal: AbortSignal | undefined) {
    this.chunks = chunks;
    this.signal = signal;
  }

  async hasMoreThan(count: number): Promise<boolean> {
    const parts = [this.bytes];
    let length = this.bytes.length;
    while (length <= count && !this.isAtEnd) {
      const next = await unlessAborted(() => this.chunks.next(), this.signal);
      if (next.done) this.isAtEnd = true;
      else {
        // A copy, since a source may fill the same buffer again. A stream may also give text.
        const chunk: Uint8Array | string = next.value;
        parts.push(
          typeof chunk === 'string' ? new TextEncoder().encode(chunk) : new Uint8Array(chunk),
        );
        length += parts[parts.length - 1].length;
      }
    }
    if (parts.length > 1) {
      this.bytes = new Uint8Array(length);
      parts.reduce((at, part) => (this.bytes.set(part, at), at + part.length), 0);
    }
    return length > count;
  }

  take(count: number): Uint8Array {
    const taken = this.bytes.subarray(0, count);
    this.bytes = this.bytes.subarray(count);
    return taken;
  }

  close(): void {
    this.chunks.return?.().catch(() => {});
  }
}
