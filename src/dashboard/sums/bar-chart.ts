/** A bar for each value of the first label, divided by the other labels. */
import { element } from '../shared/dom.js';
import { short, whole } from '../shared/format.js';
import { type Group, sumOf } from './groups.js';

const MAX_BARS = 100;
/** The style sheet has a colour for each, and one more for the rest. */
const MAX_SERIES = 5;
const MAX_AXIS_LABELS = 8;

interface Part {
  name: string;
  groups: Group[];
  sum: bigint;
}

interface Segment {
  series: number;
  /** Both are rounded, which is enough to draw. */
  low: number;
  high: number;
}

export function barChart(groups: Group[], isRanked: boolean): HTMLElement[] {
  const all = partition(groups, ({ labels }) => labels[0]);
  const bars = (isRanked ? all.sort(bySum) : all).slice(0, MAX_BARS);
  const series = partition(groups, seriesName).sort(bySum);
  const names = series.slice(0, MAX_SERIES).map(({ name }) => name);
  const stacks = bars.map((bar) => stack(bar, names));
  const bottom = Math.min(0, ...stacks.flat().map(({ low }) => low));
  const top = Math.max(bottom === 0 ? 1 : 0, ...stacks.flat().map(({ high }) => high));
  const heightOf = (amount: number): string => `${(100 * amount) / (top - bottom)}%`;

  const columns = bars.map(({ name, sum }, at) => {
    const segments = stacks[at].map(({ series, low, high }) => {
      const segment = element('div', `series-${series}`);
      Object.assign(segment.style, {
        bottom: heightOf(low - bottom),
        height: heightOf(high - low),
      });
      return segment;
    });
    return Object.assign(element('div', 'stack', ...segments), { title: `${name}: ${whole(sum)}` });
  });
  // Zero has no figure where that would run into another.
  const gridLines = [...new Set([top, bottom, 0])].map((level) => {
    const isCrowded = level === 0 && Math.min(top, -bottom) > 0;
    const line = element('span', 'level note', isCrowded ? '' : short(level));
    line.style.bottom = heightOf(level - bottom);
    return line;
  });
  const plot = element('div', 'plot', ...gridLines, ...columns);
  Object.assign(plot, { role: 'img', ariaLabel: 'A bar chart of the table below' });

  const legend = series.length > MAX_SERIES ? [...names, 'Others'] : names;
  const notes = legend.map((name, at) =>
    element('span', '', element('i', `series-${at}`), element('bdi', '', name)),
  );
  if (groups[0].labels.length < 2) notes.length = 0;
  if (all.length > MAX_BARS)
    notes.push(
      element('span', '', `The chart has the first ${MAX_BARS} of ${whole(all.length)} bars.`),
    );
  return [plot, axis(bars), element('p', 'note legend', ...notes)];
}

/** Each label starts at its bar, and has the room of those up to the next label. */
function axis(bars: Part[]): HTMLElement {
  const room = innerWidth < 700 ? MAX_AXIS_LABELS / 4 : MAX_AXIS_LABELS;
  const step = Math.ceil(bars.length / room);
  const labels = bars.flatMap(({ name }, at) => {
    if (at % step !== 0) return [];
    const label = element('bdi', step === 1 ? 'centred' : '', name);
    label.style.flexGrow = String(Math.min(step, bars.length - at));
    return [label];
  });
  return element('p', 'note bar-names', ...labels);
}

/** Positive sums pile up from zero, and negative ones down. */
function stack({ groups }: Part, names: string[]): Segment[] {
  const seriesOf = (group: Group): number => {
    const at = names.indexOf(seriesName(group));
    return at < 0 ? MAX_SERIES : at;
  };
  let [down, up] = [0, 0];
  return Array.from({ length: MAX_SERIES + 1 }, (_, series) => {
    const amount = Number(sumOf(groups.filter((group) => seriesOf(group) === series)));
    return amount < 0
      ? { series, high: down, low: (down += amount) }
      : { series, low: up, high: (up += amount) };
  }).filter(({ low, high }) => low < high);
}

function seriesName({ labels }: Group): string {
  return labels.slice(1).join(' · ');
}

function partition(groups: Group[], nameOf: (group: Group) => string): Part[] {
  const parts = new Map<string, Part>();
  for (const group of groups) {
    const name = nameOf(group);
    const part = parts.get(name) ?? { name, groups: [], sum: 0n };
    part.groups.push(group);
    part.sum += group.sum;
    parts.set(name, part);
  }
  return [...parts.values()];
}

function bySum(a: Part, b: Part): number {
  return Number(b.sum - a.sum);
}
