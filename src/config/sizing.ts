/** The defaults that depend on the machine: workers, heap, connections and room for bodies. */
import type { CapacityLimits } from '../http/overload/capacity.js';
import { MAX_EXCESS_CONNECTIONS } from '../http/overload/connection-limiter.js';
import type { Machine } from './machine.js';
import type { Settings } from './settings.js';
import { UsageError } from './usage-error.js';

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
/** A body is copied on its way, and its copies wait for the collector. */
const BODY_SHARE_OF_LIMIT = 1 / 16;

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
