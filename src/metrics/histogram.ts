/** Upper bounds of the buckets. One more bucket takes whatever is slower. */
export const BUCKET_BOUNDS_MS = [
  0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000,
];

const BUCKETS = BUCKET_BOUNDS_MS.length + 1;
const SUM_MS = BUCKETS;

/** A histogram is a run of cells: its buckets, then the sum. Its count is the sum of the buckets. */
export const HISTOGRAM_CELLS = BUCKETS + 1;

export interface Histogram {
  /** For each bound and then for infinity, how many durations were at most that long. */
  cumulativeCounts: number[];
  count: number;
  sumMs: number;
}

export interface LabelledHistogram {
  labels: Record<string, string>;
  histogram: Histogram;
}

export function observe(cells: Float64Array, start: number, durationMs: number): void {
  let bucket = 0;
  while (bucket < BUCKET_BOUNDS_MS.length && durationMs > BUCKET_BOUNDS_MS[bucket]) bucket++;
  cells[start + bucket]++;
  // A sum that once held NaN would hold it for good.
  if (durationMs > 0) cells[start + SUM_MS] += durationMs;
}

/** Adds up the histograms that begin at `start` in each of `rows`. */
export function readHistogram(rows: readonly Float64Array[], start: number): Histogram {
  const total = (cell: number): number => rows.reduce((sum, row) => sum + row[start + cell], 0);
  let count = 0;
  const cumulativeCounts = Array.from({ length: BUCKETS }, (_, bucket) => (count += total(bucket)));
  return { cumulativeCounts, count, sumMs: total(SUM_MS) };
}
