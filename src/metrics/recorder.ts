import { STATUS_CODES } from 'node:http';
import type { RouteName } from '../http/context.js';
import { MEMORY_PROBLEMS, type MemoryProblem } from '../http/replies/problem.js';
import { ROUTES } from '../service/routes.js';
import { HOLD_EVENTS, HOLD_SPACES, type HoldSpace } from '../service/stats.js';
import type { HoldCounts } from '../store/holds.js';
import { HISTOGRAM_CELLS, observe } from './histogram.js';

const SAMPLE_INTERVAL_MS = 100;

/** The service's own counters. A line here is all it takes for `recorder.count(key)` to be scraped. */
export const COUNTERS = {
  fastLaneRequests: {
    name: 'fast_lane_requests_total',
    help: 'Requests that the fast lane answered.',
  },
  logLinesDropped: {
    name: 'log_lines_dropped_total',
    help: 'Log lines lost because standard output was not read fast enough, or was closed.',
  },
} as const satisfies Record<string, { name: string; help: string }>;

export type CounterKey = keyof typeof COUNTERS;

export const COUNTER_KEYS = Object.keys(COUNTERS) as CounterKey[];

// A series is one pair of a route and a status. Both sets are fixed, so requests cannot add series.
const STATUS_LABELS = ['other', ...Object.keys(STATUS_CODES)];
const STATUS_INDEX = Uint8Array.from({ length: 600 }, (_, status) =>
  Math.max(0, STATUS_LABELS.indexOf(String(status))),
);
export const ROUTE_NAMES: readonly RouteName[] = [...ROUTES.map(({ name }) => name), 'other'];
const ROUTE_INDEX = new Map(ROUTE_NAMES.map((route, index) => [route, index]));

export const SERIES_COUNT = ROUTE_NAMES.length * STATUS_LABELS.length;

function seriesOf(route: RouteName, status: number): number {
  return (ROUTE_INDEX.get(route) as number) * STATUS_LABELS.length + (STATUS_INDEX[status] ?? 0);
}

export function labelsOf(series: number): { route: RouteName; status: string } {
  return {
    route: ROUTE_NAMES[Math.floor(series / STATUS_LABELS.length)],
    status: STATUS_LABELS[series % STATUS_LABELS.length],
  };
}

// Each thread has a row of doubles, which count exactly up to 2^53. These are its fields.
export const REQUESTS = 0;
export const RESTARTS = REQUESTS + 1;
export const FIRST_COUNTER = RESTARTS + 1;
export const FIRST_MEMORY_REFUSAL = FIRST_COUNTER + COUNTER_KEYS.length;
const FIRST_HOLD_COUNT = FIRST_MEMORY_REFUSAL + MEMORY_PROBLEMS.length;
export const EVENT_LOOP_HISTOGRAM = FIRST_HOLD_COUNT + HOLD_SPACES.length * HOLD_EVENTS.length;
/** Each series has a cell that its first request sets, so that a scrape skips empty series. */
export const FIRST_SERIES_USED = EVENT_LOOP_HISTOGRAM + HISTOGRAM_CELLS;
const FIRST_REQUEST_HISTOGRAM = FIRST_SERIES_USED + SERIES_COUNT;
export const ROW_CELLS = FIRST_REQUEST_HISTOGRAM + SERIES_COUNT * HISTOGRAM_CELLS;

export function requestHistogramStart(series: number): number {
  return FIRST_REQUEST_HISTOGRAM + series * HISTOGRAM_CELLS;
}

export function holdCell(space: HoldSpace, event: keyof HoldCounts): number {
  return (
    FIRST_HOLD_COUNT + HOLD_SPACES.indexOf(space) * HOLD_EVENTS.length + HOLD_EVENTS.indexOf(event)
  );
}

/** Writes one thread's row. Each cell has a single writer, so plain additions lose nothing. */
export class Recorder {
  readonly #row: Float64Array;

  constructor(row: Float64Array) {
    this.#row = row;
  }

  request(route: RouteName, status: number, durationMs: number): void {
    const series = seriesOf(route, status);
    this.#row[FIRST_SERIES_USED + series] = 1;
    observe(this.#row, requestHistogramStart(series), durationMs);
    this.#row[REQUESTS]++;
  }

  eventLoopDelay(delayMs: number): void {
    observe(this.#row, EVENT_LOOP_HISTOGRAM, delayMs);
  }

  memoryRefusal(code: MemoryProblem): void {
    this.#row[FIRST_MEMORY_REFUSAL + MEMORY_PROBLEMS.indexOf(code)]++;
  }

  holds(space: HoldSpace, counts: HoldCounts): void {
    for (const event of HOLD_EVENTS) this.#row[holdCell(space, event)] += counts[event];
  }

  count(key: CounterKey, by = 1): void {
    this.#row[FIRST_COUNTER + COUNTER_KEYS.indexOf(key)] += by;
  }
}

/** Records how late a timer fires on this thread. Returns the function that stops it. */
export function watchEventLoop(recorder: Recorder): () => void {
  let previousMs = performance.now();
  const timer = setInterval(() => {
    const nowMs = performance.now();
    recorder.eventLoopDelay(Math.max(0, nowMs - previousMs - SAMPLE_INTERVAL_MS));
    previousMs = nowMs;
  }, SAMPLE_INTERVAL_MS).unref();
  return () => clearInterval(timer);
}
