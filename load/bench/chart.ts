import { formatCount } from '../format.js';
import { figuresOf, median, type Result } from './report.js';

export const CHARTED = ['client-single', 'client-increment', 'increment', 'bulk'];

const WIDTH = 880;
const MARGIN = 16;
const PANEL_WIDTH = (WIDTH - 2 * MARGIN) / 2;
const LABEL_WIDTH = 180;
const BAR_WIDTH = 170;
const ROW_HEIGHT = 22;
const HEADER_HEIGHT = 16;

/** It brings its own background, so it reads on any page, whatever the reader's colour scheme. */
const STYLE = `
text { font: 13px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
.title { font-weight: 600; font-size: 14px } .note { fill: #59636e; font-size: 12px }
.page { fill: #fff } .ours { fill: #0969da } .peer { fill: #9aa4af }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .note { fill: #9198a1 }
  .page { fill: #0d1117 } .ours { fill: #4493f8 } .peer { fill: #656c76 }
}`;

/** Rates in panels two abreast, each on a scale of its own. */
export function drawChart(results: Result[], caption: string): string {
  const panels = results.filter(({ name, series }) => CHARTED.includes(name) && series.length > 0);
  const parts: string[] = [];
  let top = HEADER_HEIGHT;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    parts.push(
      ...pair.map((panel, column) => drawPanel(panel, MARGIN + column * PANEL_WIDTH, top)),
    );
    top += (Math.max(...pair.map(({ series }) => series.length)) + 3) * ROW_HEIGHT;
  }
  const height = top + 2 * MARGIN;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>Operations a second, beside each peer (more is better)</title><style>${STYLE}</style>`,
    `<rect class="page" width="${WIDTH}" height="${height}" rx="6"/>`,
    ...parts,
    text(MARGIN, top + MARGIN, caption, 'class="note"'),
    '</svg>\n',
  ].join('\n');
}

function drawPanel({ title, series, ratios }: Result, left: number, top: number): string {
  // The figure that its target is about.
  const [{ figure }] = ratios;
  const unit =
    figure === 'perSecond' ? 'Calls a second' : "Operations per second of the server's CPU time";
  const bars = series
    .map((it) => ({ name: it.name, rate: median(figuresOf(it, figure)) }))
    .sort((a, b) => b.rate - a.rate);
  const rows = bars.map(({ name, rate }, row) => {
    const [x, y] = [left + LABEL_WIDTH, top + (row + 2) * ROW_HEIGHT];
    const width = Math.round((BAR_WIDTH * rate) / bars[0].rate);
    const side = name.startsWith('tallycache') ? 'ours' : 'peer';
    const isHttp = !/^(Redis|Valkey|memcached)$/.test(name);
    return [
      text(x - 8, y + 13, isHttp ? name : `${name} (not HTTP)`, 'text-anchor="end"'),
      `<rect class="${side}" x="${x}" y="${y}" width="${width}" height="16" rx="2"/>`,
      text(x + width + 6, y + 13, formatCount(Number(rate.toPrecision(3))), 'class="note"'),
    ].join('');
  });
  return [
    text(left, top + 13, title, 'class="title"'),
    text(left, top + 31, unit, 'class="note"'),
    ...rows,
  ].join('\n');
}

function text(x: number, y: number, content: string, attributes: string): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}
