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
