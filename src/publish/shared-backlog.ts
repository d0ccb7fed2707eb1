/** A sink's backlog in a shared store: chunks of deltas in JSON, where the empty key is the overflow. */
import type { Packed, QueuedSink, QueueState, SinkQueue } from '../store/sink-queues.js';
import { Backlog, maxKeysOf } from './backlog.js';
import { type Delta, parseDelta, type StoredDelta, storedDeltas } from './batch.js';

const DELTAS_PER_CHUNK = 5000;
const CHUNKS_PER_READ = 16;
/** A backlog with fewer deltas than this is not worth merging. */
const MIN_MERGED_DELTAS = 1000;

export function packDeltas(deltas: readonly Delta[]): Packed {
  const texts: string[] = [];
  for (let start = 0; start < deltas.length; start += DELTAS_PER_CHUNK)
    texts.push(JSON.stringify(storedDeltas(deltas.slice(start, start + DELTAS_PER_CHUNK))));
  return { texts, deltas: deltas.length };
}

/**
 * Reads the chunks that `seen` counts, and merges them by key. `overflowed` is the number of deltas
 * whose keys found no room.
 */
export async function readBacklog(
  queue: SinkQueue,
  seen: QueueState,
  maxKeys: number,
  fromMs: number,
): Promise<{ backlog: Backlog; overflowed: number }> {
  const backlog = new Backlog(fromMs);
  let overflowed = 0;
  for (let start = 0; start < seen.chunks; start += CHUNKS_PER_READ) {
    const count = Math.min(CHUNKS_PER_READ, seen.chunks - start);
    for (const text of await queue.readChunks(start, count)) {
      for (const delta of (JSON.parse(text) as StoredDelta[]).map(parseDelta)) {
        if (delta[0] === '') backlog.addOverflow(delta);
        else if (!backlog.add(delta, maxKeys)) overflowed++;
      }
    }
  }
  return { backlog, overflowed };
}

/**
 * Merges a backlog that has doubled since its last merge. That bounds it however long its sink is
 * down, at a cost in proportion to what is added. Resolves to how many deltas lost their key.
 */
export async function mergeIfGrown(
  queue: SinkQueue,
  seen: QueueState,
  sink: QueuedSink,
): Promise<number> {
  if (seen.backlogDeltas < 2 * seen.mergedDeltas + MIN_MERGED_DELTAS) return 0;
  const maxKeys = maxKeysOf(sink, seen.failure !== undefined && seen.batches > 0);
  const { backlog, overflowed } = await readBacklog(queue, seen, maxKeys, 0);
  const { deltas, overflow } = backlog.contents();
  const [, sum, cancelled] = overflow;
  if (sum !== 0n || cancelled) deltas.push(overflow);
  return (await queue.merge(seen, packDeltas(deltas))).isApplied ? overflowed : 0;
}
