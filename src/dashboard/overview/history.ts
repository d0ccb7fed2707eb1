import type { Latency, Stats } from './stats.js';

export const MAX_SPAN_MS = 5 * 60_000;
/** Readings further apart than this say too little about the time between them. */
const MAX_STEP_MS = 10_000;

/** What happened between two readings. A figure that cannot be computed is undefined. */
export interface Sample {
  /** On the service's own clock, so that a slow network does not distort the rates. */
  uptimeMs: number;
  usedBytes: number;
  rate?: number;
  errorRate?: number;
  rateByWorker?: number[];
  medianMs?: number;
  p99Ms?: number;
  readRate?: number;
  hitRatio?: number;
  syncMedianMs?: number;
  syncP99Ms?: number;
}

/** Turns successive totals into the last few minutes of rates. */
export class History {
  samples: Sample[] = [];
  private last: Stats | undefined;

  add(stats: Stats): void {
    const { last } = this;
    const { uptimeMs } = stats;
    const stepMs = uptimeMs - (last?.uptimeMs ?? 0);
    const continues = last !== undefined && isSameRun(last, stats);
    const hasRates = continues && stepMs > 0 && stepMs <= MAX_STEP_MS;
    this.samples = this.samples.filter((it) => continues && uptimeMs - it.uptimeMs <= MAX_SPAN_MS);
    this.samples.push({
      uptimeMs,
      usedBytes: stats.memory.usedBytes,
      ...(hasRates && ratesBetween(last, stats)),
    });
    this.last = stats;
  }
}

function isSameRun(before: Stats, now: Stats): boolean {
  const startShiftMs = now.nowMs - now.uptimeMs - (before.nowMs - before.uptimeMs);
  const hasGrown =
    now.uptimeMs >= before.uptimeMs && now.traffic.requests >= before.traffic.requests;
  return hasGrown && Math.abs(startShiftMs) < 1000;
}

function ratesBetween(before: Stats, now: Stats): Partial<Sample> {
  const seconds = (now.uptimeMs - before.uptimeMs) / 1000;
  const gain = (read: (stats: Stats) => number): number => read(now) - read(before);
  const requests = latencyBetween(before.traffic.latency, now.traffic.latency);
  const [logBefore, log] = [before.durability?.log, now.durability?.log];
  const syncs = logBefore && log && latencyBetween(logBefore.syncLatency, log.syncLatency);
  const hits = gain((it) => it.totals.hits);
  const reads = hits + gain((it) => it.totals.misses);
  return {
    rate: gain((it) => it.traffic.requests) / seconds,
    errorRate: gain((it) => it.traffic.serverErrors) / seconds,
    rateByWorker: now.workers.map(
      ({ id }) => gain((it) => it.traffic.requestsByWorker[id]) / seconds,
    ),
    medianMs: quantileMs(0.5, requests),
    p99Ms: quantileMs(0.99, requests),
    readRate: reads / seconds,
    hitRatio: reads > 0 ? hits / reads : undefined,
    ...(syncs && { syncMedianMs: quantileMs(0.5, syncs), syncP99Ms: quantileMs(0.99, syncs) }),
  };
}

function latencyBetween(before: Latency, { boundsMs, cumulativeCounts }: Latency): Latency {
  return {
    boundsMs,
    cumulativeCounts: cumulativeCounts.map((count, at) => count - before.cumulativeCounts[at]),
  };
}

/** Interpolates within a bucket. The last bucket has no upper bound, so it gives its lower one. */
function quantileMs(share: number, latency: Latency): number | undefined {
  const { boundsMs, cumulativeCounts: cumulative } = latency;
  const rank = share * cumulative[boundsMs.length];
  if (rank === 0) return undefined;
  const bucket = cumulative.findIndex((count) => count >= rank);
  const fromMs = boundsMs[bucket - 1] ?? 0;
  const below = cumulative[bucket - 1] ?? 0;
  const toMs = boundsMs[bucket] ?? fromMs;
  return fromMs + ((toMs - fromMs) * (rank - below)) / (cumulative[bucket] - below);
}
