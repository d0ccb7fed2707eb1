import { randomUUID } from 'node:crypto';
import type { Batch } from '../batch.js';
import type { SinkConfig } from '../config.js';
import type { Rules, Series } from '../rules.js';
import { type Point, pointsOf } from './encoding.js';
import { Endpoint, isSuccess } from './endpoint.js';
import { RunningTotals } from './running-totals.js';
import type { Sink } from './sink.js';

const TEMPORALITY = { delta: 1, cumulative: 2 } as const;
/** The protocol forbids retrying any other status. */
const RETRIED = [429, 502, 503, 504];

export function otlpSink(config: SinkConfig & { kind: 'otlp' }, rules: Rules): Sink {
  const endpoint = new Endpoint(config.target, config.headers);
  const totals = config.temporality === 'cumulative' ? new RunningTotals() : undefined;
  // A stream may have only one writer, and several instances may publish the same key.
  const attributes = attributesOf([
    ['service.name', 'tallycache'],
    ['service.instance.id', randomUUID()],
  ]);

  function encode(batch: Batch): string {
    const pointsByName = new Map<string, object[]>();
    for (const point of pointsOf(batch, rules)) {
      const dataPoints = pointsByName.get(point.series.name) ?? [];
      dataPoints.push(...dataPointsOf(point, batch, totals));
      pointsByName.set(point.series.name, dataPoints);
    }
    totals?.trim(batch.toMs);
    const aggregationTemporality = TEMPORALITY[config.temporality];
    const metrics = [...pointsByName].map(([name, dataPoints]) => ({
      name,
      // An increment may be negative.
      sum: { aggregationTemporality, isMonotonic: false, dataPoints },
    }));
    const scopeMetrics = [{ scope: { name: 'tallycache' }, metrics }];
    return JSON.stringify({ resourceMetrics: [{ resource: { attributes }, scopeMetrics }] });
  }

  return {
    prepare(batch) {
      const request = encode(batch);
      return async (signal) => {
        const reply = await endpoint.post(request, signal, config.timeoutMs);
        const { status, retryAfterMs, body } = reply;
        if (isSuccess(status)) return { result: 'delivered', refusedDeltas: rejectedIn(body) };
        const reason = `status ${status}`;
        return RETRIED.includes(status)
          ? { result: 'failed', reason, retryAfterMs }
          : { result: 'refused', reason };
      };
    },
    close: () => endpoint.close(),
  };
}

function dataPointsOf(point: Point, batch: Batch, totals?: RunningTotals): object[] {
  const { key, series, delta } = point;
  const { fromMs, toMs } = batch;
  const { total = delta, startMs = fromMs } = totals?.add(key, delta, fromMs, toMs) ?? {};
  const times = { startTimeUnixNano: nanoseconds(startMs), timeUnixNano: nanoseconds(toMs) };
  const carry = carryOf(total);
  const low = { attributes: attributesOf(series.labels), ...times, asInt: String(total - carry) };
  // A carry that has just gone back to zero must be sent too, or its last value would stand.
  if (carry === 0n && carryOf(total - delta) === 0n) return [low];
  const attributes = attributesOf([...series.labels, ['tallycache.carry', 'true']]);
  return [low, { attributes, ...times, asDouble: Number(carry) }];
}

/** The multiple of 2^64 that a signed 64-bit integer cannot hold. A double holds it exactly. */
function carryOf(value: bigint): bigint {
  return value - BigInt.asIntN(64, value);
}

function attributesOf(labels: Series['labels']): object[] {
  return labels.map(([key, stringValue]) => ({ key, value: { stringValue } }));
}

function nanoseconds(ms: number): string {
  return String(BigInt(ms) * 1_000_000n);
}

function rejectedIn(body: string): number {
  try {
    const reply = JSON.parse(body) as { partialSuccess?: { rejectedDataPoints?: unknown } };
    const count = Number(reply.partialSuccess?.rejectedDataPoints);
    return Number.isSafeInteger(count) && count > 0 ? count : 0;
  } catch {
    return 0;
  }
}
