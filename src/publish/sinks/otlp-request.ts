/** A batch as an OTLP request in JSON. */
import type { Batch } from '../batch.js';
import type { Rules, Series } from '../rules.js';
import { pointsOf } from './encoding.js';

const TEMPORALITY = { delta: 1, cumulative: 2 } as const;
/** Ends the name of a sum of decrements. No rule's name has a dot, so it cannot collide with one. */
const DOWN_SUFFIX = '.down';

/** What a request needs besides its batch. It is stored with the batch, so keep its format. */
export interface Streams {
  resource: Series['labels'];
  monotonic: boolean;
  /** For cumulative sums: each one's total and start, in the order of `sumsOf`. */
  totals?: [total: string, startMs: number][];
}

interface Sum extends Series {
  /** Identifies the sum from one batch to the next. */
  id: string;
  amount: bigint;
}

export function sumsOf(batch: Batch, rules: Rules, monotonic: boolean): Sum[] {
  return pointsOf(batch, rules).flatMap(({ key, series, delta, cancelled }) => {
    if (!monotonic) return [{ ...series, id: key, amount: delta }];
    const up = { ...series, id: `+${key}`, amount: cancelled + (delta > 0n ? delta : 0n) };
    const down = { ...up, name: up.name + DOWN_SUFFIX, id: `-${key}`, amount: up.amount - delta };
    return [up, down].filter(({ amount }) => amount > 0n);
  });
}

/** `sums` are some or all of the batch's, each with its index in `sumsOf`. */
export function encodeRequest(batch: Batch, sums: [at: number, Sum][]): string {
  const { resource, monotonic: isMonotonic, totals } = batch.pinned as Streams;
  const pointsByName = new Map<string, object[]>();
  for (const [at, sum] of sums) {
    const [total, startMs] = totals?.[at] ?? [sum.amount, batch.fromMs];
    const times = {
      startTimeUnixNano: nanoseconds(startMs),
      timeUnixNano: nanoseconds(batch.toMs),
    };
    const dataPoints = pointsByName.get(sum.name) ?? [];
    dataPoints.push(...dataPointsOf(sum, BigInt(total), times, isMonotonic));
    pointsByName.set(sum.name, dataPoints);
  }
  const aggregationTemporality = totals ? TEMPORALITY.cumulative : TEMPORALITY.delta;
  const metrics = [...pointsByName].map(([name, dataPoints]) => ({
    name,
    sum: { aggregationTemporality, isMonotonic, dataPoints },
  }));
  const scopeMetrics = [{ scope: { name: 'tallycache' }, metrics }];
  const attributes = attributesOf(resource);
  return JSON.stringify({ resourceMetrics: [{ resource: { attributes }, scopeMetrics }] });
}

function dataPointsOf(
  { labels, amount }: Sum,
  total: bigint,
  times: object,
  isMonotonic: boolean,
): object[] {
  // What a signed 64-bit integer cannot hold is a multiple of 2^63, which a double holds exactly.
  const carryOf = (value: bigint): bigint =>
    value - (isMonotonic ? BigInt.asUintN(63, value) : BigInt.asIntN(64, value));
  const carry = carryOf(total);
  const low = { attributes: attributesOf(labels), ...times, asInt: String(total - carry) };
  // A carry that has just gone back to zero must be sent too, or its last value would stand.
  if (carry === 0n && carryOf(total - amount) === 0n) return [low];
  const attributes = attributesOf([...labels, ['tallycache.carry', 'true']]);
  return [low, { attributes, ...times, asDouble: Number(carry) }];
}

function attributesOf(labels: Series['labels']): object[] {
  return labels.map(([key, stringValue]) => ({ key, value: { stringValue } }));
}

function nanoseconds(ms: number): string {
  return String(BigInt(ms) * 1_000_000n);
}
