import { byId, element } from '../shared/dom.js';
import { NOTHING, span } from '../shared/format.js';
import type { Sample } from './history.js';

/** The shortest time that a chart spans. It spans more as its history grows. */
const MIN_SPAN_MS = 30_000;

type Series = (sample: Sample) => number | undefined;

interface ChartKind {
  value: Series;
  /** Drawn as a thinner line. It is never above `value`. */
  second?: Series;
  format: (value: number) => string;
  detail: (sample: Sample) => string;
  /** The top of the scale, for this peak. */
  ceiling: (peak: number) => number;
}

/** A line over time, with one reading above it: the one at the pointer, or else the latest. */
export class Chart {
  private readonly kind: ChartKind;
  private readonly reading = element('p', 'reading');
  private readonly detail = element('p', 'note detail');
  private readonly ceiling = element('p', 'note ceiling');
  private readonly from = element('span', '');
  private readonly to = element('span', '');
  private readonly plot = svg('svg', {
    viewBox: '0 0 100 100',
    preserveAspectRatio: 'none',
    'aria-hidden': 'true',
  });
  private samples: readonly Sample[] = [];
  /** From 0 at the left to 100 at the right. */
  private pointerX: number | undefined;

  constructor(id: string, kind: ChartKind) {
    this.kind = kind;
    const axis = element('p', 'note axis', this.from, this.to);
    byId(id).append(this.reading, this.detail, this.ceiling, this.plot, axis);
    this.plot.addEventListener('pointermove', ({ clientX }) => {
      const { left, width } = this.plot.getBoundingClientRect();
      this.pointerX = (100 * (clientX - left)) / width;
      this.draw(this.samples);
    });
    this.plot.addEventListener('pointerleave', () => {
      this.pointerX = undefined;
      this.draw(this.samples);
    });
  }

  clear(): void {
    this.samples = [];
    for (const part of [this.reading, this.detail, this.ceiling, this.plot]) part.replaceChildren();
  }

  draw(samples: readonly Sample[]): void {
    this.samples = samples;
    if (samples.length === 0) return;
    const { value, second, format, detail, ceiling } = this.kind;
    const latest = samples[samples.length - 1];
    const spanMs = Math.max(MIN_SPAN_MS, latest.uptimeMs - samples[0].uptimeMs);
    const top = ceiling(Math.max(0, ...samples.map((it) => value(it) ?? 0)));
    const xOf = (sample: Sample): number =>
      100 - (100 * (latest.uptimeMs - sample.uptimeMs)) / spanMs;
    const runsOf = (series: Series): Point[][] =>
      unbrokenRuns(samples, (sample) => {
        const y = series(sample);
        return y === undefined ? undefined : [xOf(sample), 100 - (100 * y) / top];
      });
    const offset = (sample: Sample): number => Math.abs(xOf(sample) - (this.pointerX ?? 100));
    const shown = samples.reduce((best, it) => (offset(it) <= offset(best) ? it : best));

    const runs = runsOf(value);
    this.plot.replaceChildren(
      svg('path', { class: 'grid', d: 'M0,0H100M0,50H100M0,100H100' }),
      svg('path', {
        class: 'area',
        d: runs.map((run) => `${line(run)}V100H${run[0][0]}Z`).join(''),
      }),
      svg('path', { class: 'second', d: second ? runsOf(second).map(line).join('') : '' }),
      svg('path', { class: 'line', d: runs.map(line).join('') }),
      svg('path', {
        class: 'cursor',
        d: this.pointerX === undefined ? '' : `M${xOf(shown)},0V100`,
      }),
    );
    const reading = value(shown);
    this.reading.textContent = reading === undefined ? NOTHING : format(reading);
    this.detail.textContent = detail(shown);
    this.ceiling.textContent = format(top);
    this.from.textContent = `${span(spanMs)} ago`;
    this.to.textContent =
      shown === latest ? 'now' : `at ${span(latest.uptimeMs - shown.uptimeMs)} ago`;
  }
}

type Point = [x: number, y: number];

/** Splits the line wherever nothing was measured, so that the chart shows a gap there. */
function unbrokenRuns(
  samples: readonly Sample[],
  pointOf: (sample: Sample) => Point | undefined,
): Point[][] {
  const runs: Point[][] = [[]];
  for (const sample of samples) {
    const point = pointOf(sample);
    if (point === undefined || sample.rate === undefined) runs.push([]);
    if (point !== undefined) runs[runs.length - 1].push(point);
  }
  return runs.filter((run) => run.length > 0);
}

/** The closing "h0" makes a dot of a lone point. */
function line(run: Point[]): string {
  return `M${run.join('L')}h0`;
}

function svg(tag: 'svg' | 'path', attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const name in attributes) made.setAttribute(name, attributes[name]);
  return made;
}
