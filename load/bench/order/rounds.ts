import type { Comparison } from '../contests.js';
import type { Sample, Series } from '../measure.js';
import { formatRatios, formatSeries, median, ratioOf } from '../report.js';

export interface Entrant {
  readonly name: string;
  measure(): Promise<Sample>;
}

/** Measures each entrant once in a round, in alternating order. */
export async function inRounds(entrants: Entrant[], rounds: number): Promise<Series[]> {
  const series = entrants.map(({ name }): Series => ({ name, samples: [] }));
  for (let round = 0; round < rounds; round++) {
    const turns = [...entrants.entries()];
    for (const [at, entrant] of round % 2 === 0 ? turns : turns.reverse()) {
      series[at].samples.push(await entrant.measure());
    }
  }
  return series;
}

export function formatRounds(series: Series[], comparisons: Comparison[]): string {
  const ratios = comparisons.map((comparison) => ratioOf(comparison, series));
  return `${formatSeries(series)}\n\n${formatRatios(ratios)}`;
}

/** The median time of a query, which gives what it found. That must be `expected` each time. */
export async function timeQuery(
  times: number,
  expected: number,
  query: () => Promise<number>,
): Promise<Sample> {
  const durationsMs: number[] = [];
  while (durationsMs.length < times) {
    const startMs = performance.now();
    const found = await query();
    durationsMs.push(performance.now() - startMs);
    if (found !== expected) throw new Error(`a query found ${found}, and not ${expected}`);
  }
  return { p50Ms: median(durationsMs) };
}
