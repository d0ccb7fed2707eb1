import type { ByteReader } from './byte-reader.js';
import { TallycacheError } from '../errors.js';
import type { Platform } from '../platform.js';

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
