import type { RouteName } from '../http/context.js';
import { MEMORY_PROBLEMS } from '../http/replies/problem.js';
import type { HoldSpace, HoldStats, MemoryRefusals, Traffic } from '../service/stats.js';
import type { HoldCounts } from '../store/holds.js';
import { BUCKET_BOUNDS_MS, type LabelledHistogram, readHistogram } from './histogram.js';
import {
  COUNTER_KEYS,
  type CounterKey,
  EVENT_LOOP_HISTOGRAM,
  FIRST_COUNTER,
  FIRST_MEMORY_REFUSAL,
  FIRST_SERIES_USED,
  holdCell,
  labelsOf,
  Recorder,
  requestHistogramStart,
  REQUESTS,
  RESTARTS,
  ROW_CELLS,
  SERIES_COUNT,
} from './recorder.js';

const ROW_BYTES = ROW_CELLS * Float64Array.BYTES_PER_ELEMENT;

/**
 * The numbers of every thread, in shared memory: a row for each worker, then one for the supervisor.
 * Any thread can read them all, and a replacement carries on in the row of the thread that died.
 */
export class SharedMetrics {
  static allocate(workers: number): SharedArrayBuffer {
    return new SharedArrayBuffer((workers + 1) * ROW_BYTES);
  }

  /** For the supervisor thread alone. */
  readonly supervisor: Recorder;
  readonly #rows: Float64Array[];
  readonly #workerRows: Float64Array[];

  constructor(buffer: SharedArrayBuffer) {
    this.#rows = Array.from(
      { length: buffer.byteLength / ROW_BYTES },
      (_, row) => new Float64Array(buffer, row * ROW_BYTES, ROW_CELLS),
    );
    this.#workerRows = this.#rows.slice(0, -1);
    this.supervisor = new Recorder(this.#rows[this.#workerRows.length]);
  }

  recorder(workerId: number): Recorder {
    return new Recorder(this.#workerRows[workerId]);
  }

  /** For the supervisor thread alone. */
  countRestart(workerId: number): void {
    this.#workerRows[workerId][RESTARTS]++;
  }

  workers(): { id: number; requests: number; restarts: number }[] {
    return this.#workerRows.map((row, id) => ({
      id,
      requests: row[REQUESTS],
      restarts: row[RESTARTS],
    }));
  }

  traffic(): Traffic {
    return readTraffic(this.#workerRows);
  }

  total(key: CounterKey): number {
    return this.#sumOf(FIRST_COUNTER + COUNTER_KEYS.indexOf(key));
  }

  memoryRefusals(): MemoryRefusals {
    const sums = MEMORY_PROBLEMS.map((code, at) => [code, this.#sumOf(FIRST_MEMORY_REFUSAL + at)]);
    return Object.fromEntries(sums) as MemoryRefusals;
  }

  holds(): HoldStats {
    const countsOf = (space: HoldSpace): HoldCounts => ({
      opened: this.#sumOf(holdCell(space, 'opened')),
      settled: this.#sumOf(holdCell(space, 'settled')),
      ranOut: this.#sumOf(holdCell(space, 'ranOut')),
    });
    return { counters: countsOf('counters'), limits: countsOf('limits') };
  }

  requestDurations(): LabelledHistogram[] {
    const used: LabelledHistogram[] = [];
    for (let series = 0; series < SERIES_COUNT; series++) {
      if (!this.#workerRows.some((row) => row[FIRST_SERIES_USED + series] !== 0)) continue;
      const histogram = readHistogram(this.#workerRows, requestHistogramStart(series));
      used.push({ labels: labelsOf(series), histogram });
    }
    return used;
  }

  eventLoopDelays(): LabelledHistogram[] {
    return this.#rows.map((row, id) => ({
      labels: { thread: id < this.#workerRows.length ? String(id) : 'supervisor' },
      histogram: readHistogram([row], EVENT_LOOP_HISTOGRAM),
    }));
  }

  #sumOf(cell: number): number {
    return this.#rows.reduce((sum, row) => sum + row[cell], 0);
  }
}

/** Probes, scrapes and the dashboard's polls do not count, so an idle service shows none. */
function isTraffic(route: RouteName): boolean {
  return route.includes(' /v1/') && route !== 'GET /v1/stats' && route !== 'GET /v1/counters';
}

/** Traffic is derived from the request histograms, so a request records nothing extra for it. */
function readTraffic(workerRows: readonly Float64Array[]): Traffic {
  const cumulativeCounts = new Array<number>(BUCKET_BOUNDS_MS.length + 1).fill(0);
  const refusals = { serverErrors: 0, conflicts: 0, rateLimited: 0 };
  const requestsByWorker = workerRows.map((row) => {
    let requests = 0;
    for (let series = 0; series < SERIES_COUNT; series++) {
      if (row[FIRST_SERIES_USED + series] === 0) continue;
      const { route, status } = labelsOf(series);
      if (!isTraffic(route)) continue;
      const histogram = readHistogram([row], requestHistogramStart(series));
      histogram.cumulativeCounts.forEach((count, bucket) => (cumulativeCounts[bucket] += count));
      requests += histogram.count;
      if (status.startsWith('5')) refusals.serverErrors += histogram.count;
      else if (status === '409') refusals.conflicts += histogram.count;
      else if (status === '429') refusals.rateLimited += histogram.count;
    }
    return requests;
  });
  return {
    requests: cumulativeCounts[BUCKET_BOUNDS_MS.length],
    ...refusals,
    requestsByWorker,
    latency: { boundsMs: BUCKET_BOUNDS_MS, cumulativeCounts },
  };
}
