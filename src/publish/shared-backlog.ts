/** A sink's backlog in a shared store: chunks of deltas in JSON, where the empty key is the overflow. */
import type { Packed, QueuedSink, QueueState, SinkQueue } from '../store/sink-queues.js';
import { Backlog, maxKeysOf } from './backlog.js';
import { type Delta, parseDelta, type StoredDelta, storedDeltas } from './batch.js';
import { isCrossing } from './crossings.js';
import type { Unkept } from './sender.js';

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
 * Reads the chunks that `seen` counts, and merges them by key. Every sink is given the same chunks,
 * so this is where one that gets no crossings is rid of them.
 */
export async function readBacklog(
  queue: SinkQueue,
  seen: QueueState,
  maxKeys: number,
  fromMs: number,
  keepsCrossings: boolean,
): Promise<{ backlog: Backlog; unkept: Unkept }> {
  const backlog = new Backlog(fromMs);
  const unkept = { overflowed: 0, lostCrossings: 0 };
  for (let start = 0; start < seen.chunks; start += CHUNKS_PER_READ) {
    const count = Math.min(CHUNKS_PER_READ, seen.chunks - start);
    for (const text of await queue.readChunks(start, count)) {
      for (const delta of (JSON.parse(text) as StoredDelta[]).map(parseDelta)) {
        if (isCrossing(delta) && !keepsCrossings) continue;
        if (delta[0] === '') backlog.addOverflow(delta);
        else if (!backlog.add(delta, maxKeys))
          unkept[isCrossing(delta) ? 'lostCrossings' : 'overflowed']++;
      }
    }
  }
  return { backlog, unkept };
}

/**
 * Merges a backlog that has doubled since its last merge. That bounds it however long its sink is
 * down, at a cost in proportion to what is added. Resolves to nothing if it merged nothing.
 */
export async function mergeIfGrown(
  queue: SinkQueue,
  seen: QueueState,
  sink: QueuedSink,
  keepsCrossings: boolean,
): Promise<Unkept | undefined> {
  if (seen.backlogDeltas < 2 * seen.mergedDeltas + MIN_MERGED_DELTAS) return undefined;
  const maxKeys = maxKeysOf(sink, seen.failure !== undefined && seen.batches > 0);
  const { backlog, unkept } = await readBacklog(queue, seen, maxKeys, 0, keepsCrossings);
  const { deltas, overflow } = backlog.contents();
  const [, sum, cancelled] = overflow;
  if (sum !== 0n || cancelled) deltas.push(overflow);
  return (await queue.merge(seen, packDeltas(deltas))).isApplied ? unkept : undefined;
}
