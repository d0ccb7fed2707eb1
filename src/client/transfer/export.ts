/** An export takes any time, so the time-out bounds each stall and not the whole. */
import { ConnectionError } from '../errors.js';
import { Watchdog } from '../http/timing.js';
import type { Transport } from '../http/transport.js';
import { optionsCheck } from '../options.js';
import type { SelectOptions } from '../types.js';

const TRAILER = /\n\{"kind":"end","count":\d+\}\n$/;
const TAIL_BYTES = 64;

const checkOptions = optionsCheck('prefix', 'snapshot');

export async function* exportFrom(
  transport: Transport,
  options: SelectOptions,
): AsyncGenerator<Uint8Array, void> {
  checkOptions(options);
  const { prefix, snapshot, signal, timeoutMs = transport.timeoutMs } = options;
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
