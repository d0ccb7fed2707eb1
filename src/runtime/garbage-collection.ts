import { setFlagsFromString } from 'node:v8';

/**
 * Has each thread collect its young garbage alone. With a worker on every core, V8's helper threads
 * find none free, and a worker then waits milliseconds for help with a job of a tenth of one.
 *
 * It holds for the whole process. V8 reads both flags anew for each collection.
 */
export function collectGarbageWithoutHelpers(): void {
  setFlagsFromString('--no-parallel-scavenge');
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
}
