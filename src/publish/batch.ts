import { randomUUID } from 'node:crypto';
import type { CounterChange } from '../store/change-feed.js';

/**
 * The net change of one counter. `cancelled` is the amount that went both up and down, and is
 * absent if 0. So increments of 5 and -2 give a delta of 3, with 2 cancelled.
 */
export type Delta = [key: string, delta: bigint, cancelled?: bigint];

function deltaOf(key: string, delta: bigint, cancelled: bigint): Delta {
  return cancelled === 0n ? [key, delta] : [key, delta, cancelled];
}

export function deltasOf(changes: readonly CounterChange[]): Delta[] {
  return changes
    .filter(({ up, down }) => up !== 0n || down !== 0n)
    .map(({ key, up, down }) => deltaOf(key, up - down, up < down ? up : down));
}

export function mergeDeltas([key, a, ofA = 0n]: Delta, [, b, ofB = 0n]: Delta): Delta {
  const size = (value: bigint): bigint => (value < 0n ? -value : value);
  return deltaOf(key, a + b, ofA + ofB + (size(a) + size(b) - size(a + b)) / 2n);
}

/** What a sink gets in one delivery. Once it has its id, nothing in it changes. */
export interface Batch {
  readonly id: string;
  readonly fromMs: number;
  readonly toMs: number;
  /** For a webhook, some may be crossings: see `crossings.ts`. */
  readonly deltas: readonly Delta[];
  /** The sum of the deltas whose keys there was no room to keep. */
  readonly overflow: bigint;
  readonly overflowCancelled?: bigint;
  /** What `Sink.pin` has added, so that the batch gives the same bytes after a restart. */
  readonly pinned?: unknown;
  /** The ids of the larger batches that this one was split from, if the sink may have taken them. */
  readonly partOf?: readonly string[];
}

export function sumOf({ deltas, overflow }: Batch): bigint {
  return deltas.reduce((sum, [, delta]) => sum + delta, overflow);
}

/** The halves get new ids, so split a batch only after its sink has refused it as too large. */
export function halve(batch: Batch, mayHaveArrived: boolean): Batch[] {
  const middle = batch.deltas.length >> 1;
  const partOf = mayHaveArrived ? [...(batch.partOf ?? []), batch.id] : batch.partOf;
  const half = (deltas: Delta[]): Batch => ({ ...batch, id: randomUUID(), deltas, partOf });
  return [
    { ...half(batch.deltas.slice(0, middle)), overflow: 0n, overflowCancelled: undefined },
    half(batch.deltas.slice(middle)),
  ];
}

/** A batch as JSON holds it, in the outbox and in the log. */
export interface StoredBatch {
  id: string;
  from: number;
  to: number;
  deltas: StoredDelta[];
  overflow: string;
  overflowCancelled?: string;
  pinned?: unknown;
  partOf?: readonly string[];
}

export type StoredDelta = [key: string, delta: string, cancelled?: string];

export function storedDeltas(deltas: readonly Delta[]): StoredDelta[] {
  return deltas.map(([key, delta, cancelled]) =>
    cancelled ? [key, String(delta), String(cancelled)] : [key, String(delta)],
  );
}

export function parseDelta([key, delta, cancelled = '0']: StoredDelta): Delta {
  return deltaOf(key, BigInt(delta), BigInt(cancelled));
}

export function storedBatch(batch: Batch): StoredBatch {
  const { id, fromMs, toMs, deltas, overflow, overflowCancelled, pinned, partOf } = batch;
  return {
    id,
    from: fromMs,
    to: toMs,
    deltas: storedDeltas(deltas),
    overflow: String(overflow),
    overflowCancelled: overflowCancelled?.toString(),
    pinned,
    partOf,
  };
}

export function parseBatch(stored: StoredBatch): Batch {
  const { id, from, to, deltas, overflow, overflowCancelled, pinned, partOf } = stored;
  return {
    id,
    fromMs: from,
    toMs: to,
    deltas: deltas.map(parseDelta),
    overflow: BigInt(overflow),
    overflowCancelled: overflowCancelled === undefined ? undefined : BigInt(overflowCancelled),
    pinned,
    partOf,
  };
}
