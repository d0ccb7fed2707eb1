/** Export and import. They take any time, so the time-out bounds each stall and not the whole. */
import { ConnectionError } from './errors.js';
import { Watchdog } from './timing.js';
import { jsonOf, type Transport } from './transport.js';
import type { CallOptions, SelectOptions } from './types.js';

const TRAILER = /\n\{"kind":"end","count":\d+\}\n$/;
const TAIL_BYTES = 64;

export type ImportSource = string | Uint8Array | Blob | AsyncIterable<Uint8Array>;

export interface ImportOptions extends CallOptions {
  /** For bytes in a legacy code page, such as `windows-1252`. */
  charset?: string;
}

export async function* exportFrom(
  transport: Transport,
  { prefix, snapshot, signal, timeoutMs = transport.timeoutMs }: SelectOptions,
): AsyncGenerator<Uint8Array, void> {
  const watchdog = new Watchdog(timeoutMs, signal);
  try {
    const call = { method: 'GET', path: '/v1/export', query: { prefix, snapshot } } as const;
    const { body } = await transport.open(call, watchdog);
    const reader = (body as ReadableStream<Uint8Array> | null)?.getReader();
    let tail = '';
    while (reader) {
      const { value: chunk } = await reader.read().catch((error: unknown) => {
        throw transport.explain(error, watchdog);
      });
      if (chunk === undefined) break;
      tail = (tail + String.fromCharCode(...chunk.subarray(-TAIL_BYTES))).slice(-TAIL_BYTES);
      watchdog.disarm();
      yield chunk;
      watchdog.arm();
    }
    // A proxy may end cleanly a reply that the service broke off.
    if (!TRAILER.test(tail)) {
      throw new ConnectionError('connection_lost', 'The export ended before its trailer.');
    }
  } finally {
    watchdog.close();
  }
}

export async function importInto(
  transport: Transport,
  source: ImportSource,
  { charset, signal, timeoutMs = transport.timeoutMs }: ImportOptions,
): Promise<number> {
  const watchdog = new Watchdog(timeoutMs, signal);
  const failures: unknown[] = [];
  try {
    const isText = typeof source === 'string';
    const body =
      !isText && Symbol.asyncIterator in source ? streamOf(source, watchdog, failures) : source;
    const type = `application/x-ndjson${charset && !isText ? `; charset=${charset}` : ''}`;
    const headers = { 'content-type': type };
    const call = { method: 'POST', path: '/v1/import', headers, body } as const;
    return jsonOf<{ applied: number }>(await transport.attempt(call, watchdog)).applied;
  } catch (error) {
    // To fetch, a source that fails looks like a network that did.
    throw failures.length > 0 ? failures[0] : error;
  } finally {
    watchdog.close();
  }
}

function streamOf(
  source: AsyncIterable<Uint8Array>,
  watchdog: Watchdog,
  failures: unknown[],
): ReadableStream<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]();
  watchdog.signal.addEventListener('abort', () => void chunks.return?.().catch(() => {}));
  return new ReadableStream({
    async pull(controller) {
      watchdog.disarm();
      try {
        const next = await chunks.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      } catch (error) {
        failures.push(error);
        throw error;
      }
      watchdog.arm();
    },
  });
}
