/** The defaults that depend on the machine: workers, heap, connections and room for bodies. */
import type { CapacityLimits } from '../http/overload/capacity.js';
import { MAX_EXCESS_CONNECTIONS } from '../http/overload/connection-limiter.js';
import { MAX_WORKERS, MIN_MEMORY_BYTES } from '../store/bounds.js';
import type { Machine } from './machine.js';
import type { Settings } from './settings.js';
import { UsageError } from './usage-error.js';

const DEFAULT_MEMORY_BYTES = 256 * 2 ** 20;
const HEAP_SHARE_OF_LIMIT = 0.4;
/** Each worker has a JavaScript heap of its own, beside the shared one. */
const LIMIT_BYTES_PER_WORKER = 128 * 2 ** 20;

const DEFAULT_CONNECTIONS = 10_000;
/** A connection may hold a small request, small replies and what waits behind them. */
const LIMIT_BYTES_PER_CONNECTION = 128 * 1024;
const PROCESS_DESCRIPTORS = 64;
const DESCRIPTORS_PER_WORKER = 8 + MAX_EXCESS_CONNECTIONS;
/** The rest is for the connections that loaders and sinks open. */
const CLIENT_SHARE_OF_DESCRIPTORS = 0.75;
const LEAST_DEFAULT_CONNECTIONS = 64;

const DEFAULT_BODY_MEMORY_BYTES = 128 * 2 ** 20;
const LEAST_DEFAULT_BODY_MEMORY_BYTES = 8 * 2 ** 20;
/** A body is copied on its way, and the copies stay until they are garbage-collected. */
const BODY_SHARE_OF_LIMIT = 1 / 16;

export function defaultWorkers({ cpus, memoryLimitBytes }: Machine): number {
  // Rounded up, so that a limit of 256M, a little under 256Mi, still has room for two.
  const affordable = Math.ceil(memoryLimitBytes / LIMIT_BYTES_PER_WORKER);
  return clamp(Math.min(cpus, affordable), 1, MAX_WORKERS);
}

export function defaultMemoryBytes({ memoryLimitBytes }: Machine): number {
  return clamp(memoryLimitBytes * HEAP_SHARE_OF_LIMIT, MIN_MEMORY_BYTES, DEFAULT_MEMORY_BYTES);
}

export function resolveOverload(
  { maxConnections, bodyMemory }: Settings,
  workers: number,
  { memoryLimitBytes, maxDescriptors = Infinity }: Machine,
): CapacityLimits {
  const freeDescriptors = maxDescriptors - PROCESS_DESCRIPTORS - workers * DESCRIPTORS_PER_WORKER;
  if (maxConnections !== undefined && maxConnections > freeDescriptors) {
    throw new UsageError(
      `--max-connections ${maxConnections} needs ${maxConnections + maxDescriptors - freeDescriptors} open files, and the limit is ${maxDescriptors}; lower it, or raise ulimit -n`,
    );
  }
  const affordable = Math.min(
    freeDescriptors * CLIENT_SHARE_OF_DESCRIPTORS,
    memoryLimitBytes / LIMIT_BYTES_PER_CONNECTION,
  );
  const bodyShare = memoryLimitBytes * BODY_SHARE_OF_LIMIT;
  return {
    maxConnections:
      maxConnections ?? clamp(affordable, LEAST_DEFAULT_CONNECTIONS, DEFAULT_CONNECTIONS),
    bodyMemoryBytes:
      bodyMemory ?? clamp(bodyShare, LEAST_DEFAULT_BODY_MEMORY_BYTES, DEFAULT_BODY_MEMORY_BYTES),
  };
}

function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(Math.floor(value), most));
}
