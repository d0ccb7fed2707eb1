import { setFlagsFromString } from 'node:v8';

const FLAGS = [
  // With a worker on every core V8's helper threads find none free, and a worker would wait
  // milliseconds for help with a job of a tenth of one.
  '--no-parallel-scavenge',
  '--no-concurrent-array-buffer-sweeping',
  // A few large batches convince V8 that results live long. From then on it would put those of
  // single requests in the old generation too, and stop for a full collection twice a second.
  '--no-allocation-site-pretenuring',
];

/** For the whole process, before its workers start. V8 reads these anew at each collection. */
export function tuneGarbageCollection(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}
