import type { IncomingMessage, Server } from 'node:http';
import { setFlagsFromString } from 'node:v8';

const FLAGS = [
  // With a worker on every core, V8's helper threads find no core free. A worker would then wait
  // milliseconds for help with a job that takes 0.1 ms.
  '--no-parallel-scavenge',
  '--no-concurrent-array-buffer-sweeping',
  // A few large batches convince V8 that results live long. From then on it would put those of
  // single requests in the old generation too, and stop for a full collection twice a second.
  '--no-allocation-site-pretenuring',
  // For `collectBodies`, in the threads started from then on.
  '--expose-gc',
];

/** A body is copied a few times on its way in. A collection takes a fraction of a millisecond. */
const BODY_BYTES_PER_COLLECTION = 2 ** 20;

/** Call before the workers start. V8 accepts these flags at run time, for the whole process. */
export function tuneGarbageCollection(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}

/**
 * Large requests make few objects, so V8 would let some 20 MB of their buffers pile up between two
 * collections, and that much would stay resident. It does nothing in a process that is not tuned.
 */
export function collectBodies(server: Server): void {
  const { gc } = globalThis;
  if (gc === undefined) return;
  let bytes = 0;
  server.on('request', ({ headers }: IncomingMessage) => {
    bytes += Number(headers['content-length'] ?? 0);
    if (bytes < BODY_BYTES_PER_COLLECTION) return;
    bytes = 0;
    gc({ type: 'minor' });
  });
}
