import { executionAsyncResource } from 'node:async_hooks';

const keptTicks: object[] = [];

/**
 * Node calls `process.nextTick` several times for each request, and V8 holds the shape of its queue
 * entries weakly. A full collection while the queue is empty, as in a quiet start-up, drops that
 * shape and leaves `nextTick` on a slow path for good. One entry kept alive prevents that.
 */
export function keepTickShapeAlive(): void {
  process.nextTick(() => (keptTicks[0] ??= executionAsyncResource()));
}
