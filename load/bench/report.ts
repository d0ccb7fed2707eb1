import { formatCount, formatTable } from '../format.js';
import type { Sample } from './measure.js';

/** One peer's samples, by round. */
export interface Series {
  readonly name: string;
  readonly samples: Sample[];
}

/** Each peer's medians, then the first peer's ratio to each of the others. */
export function formatComparison(series: Series[]): string {
  const [subject, ...others] = series;
  const table = formatTable([
    ['median', 'req/s', 'req/CPU-s', 'p50 ms', 'p99 ms'],
    ...series.map(({ name, samples }) => {
      const medianOf = (figure: keyof Sample): number => median(samples.map((it) => it[figure]));
      return [
        name,
        formatCount(medianOf('perSecond')),
        formatCount(medianOf('perCpuSecond')),
        medianOf('p50Ms').toFixed(2),
        medianOf('p99Ms').toFixed(2),
      ];
    }),
  ]);
  const ratios = others.map(
    (other) =>
      `${subject.name} / ${other.name}: ${formatRatio(subject, other, 'perSecond')} per second, ` +
      `${formatRatio(subject, other, 'perCpuSecond')} per server CPU-second`,
  );
  return [table, '', ...ratios].join('\n');
}

/** Taken round by round, so that a slow spell of the machine weighs on both sides. */
function formatRatio(subject: Series, other: Series, figure: keyof Sample): string {
  const ratios = subject.samples.map((it, round) => it[figure] / other.samples[round][figure]);
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  return `${median(ratios).toFixed(2)} (${range})`;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}
