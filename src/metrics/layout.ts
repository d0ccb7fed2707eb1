import { STATUS_CODES } from 'node:http';
import { MEMORY_PROBLEMS } from '../http/replies/problem.js';
import { ROUTE_NAMES, type RouteName } from '../http/route-names.js';
import { COUNTER_KEYS } from './counters.js';
import { HISTOGRAM_CELLS } from './histogram.js';

// A series is one pair of a route and a status. Both sets are fixed, so requests cannot add series.
const STATUS_LABELS = ['other', ...Object.keys(STATUS_CODES)];
const STATUS_INDEX = Uint8Array.from({ length: 600 }, (_, status) =>
  Math.max(0, STATUS_LABELS.indexOf(String(status))),
);
const ROUTE_INDEX = new Map(ROUTE_NAMES.map((route, index) => [route, index]));

export const SERIES_COUNT = ROUTE_NAMES.length * STATUS_LABELS.length;

export function seriesOf(route: RouteName, status: number): number {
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
export const EVENT_LOOP_HISTOGRAM = FIRST_MEMORY_REFUSAL + MEMORY_PROBLEMS.length;
/** One cell a series, set once it has a request, so that a scrape skips the empty ones. */
export const FIRST_SERIES_USED = EVENT_LOOP_HISTOGRAM + HISTOGRAM_CELLS;
const FIRST_REQUEST_HISTOGRAM = FIRST_SERIES_USED + SERIES_COUNT;
export const ROW_CELLS = FIRST_REQUEST_HISTOGRAM + SERIES_COUNT * HISTOGRAM_CELLS;

export function requestHistogramStart(series: number): number {
  return FIRST_REQUEST_HISTOGRAM + series * HISTOGRAM_CELLS;
}
