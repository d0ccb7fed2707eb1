/** Reads a body that the caller gives, and unpacks it if it is gzip. */
import { invalid, TallycacheError } from '../errors.js';
import { unlessAborted } from '../http/timing.js';
import { isArrayBuffer } from '../http/wire.js';
import type { Platform } from '../platform.js';

type Chunks = AsyncIterator<Uint8Array, unknown>;

const BLOB_CHUNK_BYTES = 2 ** 20;

/** `name` is that of the argument, which in JavaScript can be anything. */
export async function* chunksOf(source: unknown, name: string): AsyncGenerator<Uint8Array, void> {
  if (typeof source === 'string') yield new TextEncoder().encode(source);
  else if (isArrayBuffer(source)) yield new Uint8Array(source);
  else if (ArrayBuffer.isView(source))
    yield new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  else if (Symbol.asyncIterator in Object(source)) yield* source as AsyncIterable<Uint8Array>;
  else if (isBlob(source)) {
    for (let at = 0; at < source.size; at += BLOB_CHUNK_BYTES)
      yield new Uint8Array(await source.slice(at, at + BLOB_CHUNK_BYTES).arrayBuffer());
  } else throw invalid(name, 'text, bytes, a Blob or a stream');
}

/** Libraries have classes of their own for it. */
function isBlob(source: unknown): source is Blob {
  const { size, slice } = Object(source) as Record<string, unknown>;
  return typeof size === 'number' && typeof slice === 'function';
}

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

/** All that a chunk expands to may be held at once. */
const MAX_CHUNK_BYTES = 2 ** 14;

/** A failure of the source comes out as it is, and any other as `invalid_body`. */
export async function* gunzip(
  compressed: ByteReader,
  platform: Platform,
): AsyncGenerator<Uint8Array, void> {
  const sourceFailures: unknown[] = [];
  const noteFailure = (error: unknown): never => {
    sourceFailures.push(error);
    throw error;
  };
  async function* chunks(): AsyncGenerator<Uint8Array, void> {
    while (await compressed.hasMoreThan(0).catch(noteFailure))
      yield compressed.take(MAX_CHUNK_BYTES);
  }
  try {
    yield* (platform.gunzip ?? gunzipWithStreams)(chunks());
  } catch (cause) {
    if (sourceFailures.length > 0) throw sourceFailures[0];
    const message =
      'The gzip data is damaged or cut off; keys before that point may have been imported.';
    throw new TallycacheError('invalid_body', message, { cause });
  } finally {
    compressed.close();
  }
}

async function* gunzipWithStreams(
  chunks: AsyncGenerator<Uint8Array, void>,
): AsyncGenerator<Uint8Array, void> {
  const stream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
  });
  const reader = stream.pipeThrough<Uint8Array>(new DecompressionStream('gzip')).getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
}
