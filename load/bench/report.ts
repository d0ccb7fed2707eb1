import { formatCount, formatMebibytes, formatTable } from '../format.js';
import type { Comparison } from './contests.js';
import type { Figure, Series } from './measure.js';

const twoPlaces = (value: number): string => value.toFixed(2);

const COLUMNS: Record<Figure, [heading: string, format: (value: number) => string]> = {
  perSecond: ['op/s', formatCount],
  perCpuSecond: ['op/CPU-s', formatCount],
  cpuNs: ['CPU ns/op', formatCount],
  frontCpuNs: ['in front', formatCount],
  redisCpuNs: ['in Redis', formatCount],
  busyCores: ['cores busy', twoPlaces],
  p50Ms: ['p50 ms', (ms) => ms.toFixed(3)],
  p99Ms: ['p99 ms', twoPlaces],
  writesPerSecond: ['writes/s', formatCount],
  emptyBytes: ['empty MiB', formatMebibytes],
  fullBytes: ['full MiB', formatMebibytes],
  bytesPerKey: ['B/key', (bytes) => bytes.toFixed(1)],
  startSeconds: ['start s', twoPlaces],
  saveSeconds: ['stop s', twoPlaces],
  restartSeconds: ['stop and start s', twoPlaces],
  saveBytes: ['save MiB', formatMebibytes],
};

export interface Ratio extends Comparison {
  readonly to: string;
  /** Absent if either side was skipped. */
  readonly measured?: { median: number; least: number; most: number };
  readonly isMet?: boolean;
}

export interface Result {
  readonly name: string;
  readonly title: string;
  readonly series: Series[];
  readonly ratios: Ratio[];
}

const RATES: Figure[] = ['perSecond', 'perCpuSecond', 'writesPerSecond'];

/** Taken round by round, so that a slow spell of the machine weighs on both sides. */
export function ratioOf(comparison: Comparison, series: Series[]): Ratio {
  const { of, figure } = comparison;
  const figuresBy = (name: string): number[] =>
    series.filter((it) => it.name === name).flatMap((it) => figuresOf(it, figure));
  const peers = [comparison.to].flat();
  // By its median: the better figure of each round would credit a peer with the other's luck.
  const score = (name: string): number =>
    (RATES.includes(figure) ? 1 : -1) * median(figuresBy(name));
  const [to] = peers
    .filter((name) => figuresBy(name).length > 0)
    .sort((a, b) => score(b) - score(a));
  const [ours, theirs] = [of, to].map(figuresBy);
  if (ours.length === 0 || theirs.length === 0) return { ...comparison, to: peers.join(' or ') };
  const ratios = ours.map((figure, round) => figure / theirs[round]);
  const middle = median(ratios);
  const measured = { median: middle, least: Math.min(...ratios), most: Math.max(...ratios) };
  if (comparison.goal === undefined) return { ...comparison, to, measured };
  const [relation, bound] = comparison.goal;
  const holds = { 'at least': middle >= bound, 'at most': middle <= bound, below: middle < bound };
  return { ...comparison, to, measured, isMet: holds[relation] };
}

/** Each entrant's medians. */
export function formatSeries(series: Series[]): string {
  const figures = (Object.keys(COLUMNS) as Figure[]).filter((figure) =>
    series.some((it) => figuresOf(it, figure).length > 0),
  );
  const cell = (entrant: Series, figure: Figure): string => {
    const values = figuresOf(entrant, figure);
    return values.length === 0 ? '-' : COLUMNS[figure][1](median(values));
  };
  return formatTable([
    ['median', ...figures.map((figure) => COLUMNS[figure][0])],
    ...series.map((it) => [it.name, ...figures.map((figure) => cell(it, figure))]),
  ]);
}

export function formatRatios(ratios: Ratio[]): string {
  const rows = ratios.map(({ of, to, figure, goal, measured, isMet }) => [
    `${of} / ${to}`,
    COLUMNS[figure][0],
    measured ? twoPlaces(measured.median) : 'skipped',
    measured ? `${twoPlaces(measured.least)} to ${twoPlaces(measured.most)}` : '',
    goal?.join(' ') ?? '',
    isMet === undefined ? '' : isMet ? 'met' : 'MISSED',
  ]);
  const table = formatTable([['ratio', 'of', 'median', 'range', 'target', ''], ...rows]);
  return table.replace(/ +$/gm, '');
}

export function figuresOf({ samples }: Series, figure: Figure): number[] {
  return samples.flatMap((sample) => sample[figure] ?? []);
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}
