/** The commands that sum up a service: `top` and `stats`. */
import { integer, readAs } from '../../config/reading/value-types.js';
import { printable } from '../../runtime/log/terminal.js';
import { type Command, PREFIX } from './command.js';
import { COUNTER_HEADER, csvLine, FORMAT, plural, wantsCsv } from './output.js';

export const top: Command = {
  name: 'top',
  operands: '[N]',
  summary: 'show the largest counters',
  details: `Prints the N largest counters (default: 10), each as its value and key.
In a pipe the two are parted by a tab.`,
  example: 'tallycache top 20 --prefix page:',
  flags: { prefix: PREFIX, format: FORMAT },
  async run({ client, operands: [size = '10'], flags, report }) {
    const { prefix } = flags;
    const isCsv = wantsCsv(flags);
    const ranking = await client.counters.top(readAs(integer(1, 10_000), size, 'N'), { prefix });
    if (isCsv) {
      const rows = [COUNTER_HEADER, ...ranking.items.map(({ key, value }) => [key, value])];
      return report(ranking, rows.map(csvLine).join(''));
    }
    const { isTTY } = process.stdout;
    const width = Math.max(...ranking.items.map(({ value }) => String(value).length));
    const rows = ranking.items.map(({ key, value }) => {
      const amount = isTTY ? `${String(value).padStart(width)}  ` : `${value}\t`;
      return `${amount}${printable(key)}\n`;
    });
    if (isTTY) rows.push(`(${plural(ranking.count, 'counter')}, adding up to ${ranking.sum})\n`);
    await report(ranking, rows.join(''));
  },
};

/** Histograms are no use as lines of text, so only --json has them. */
const ONLY_IN_JSON = /latency$/i;

export const stats: Command = {
  name: 'stats',
  operands: '',
  summary: 'show key counts, memory use, traffic and health',
  details:
    'Prints the figures of GET /v1/stats, each as its name and value. --json has the histograms too.',
  example: 'tallycache stats | grep memory',
  flags: {},
  async run({ client, report }) {
    const all = await client.stats();
    const figures = flatten(all, '');
    const width = Math.max(...figures.map(([name]) => name.length));
    const rows = figures.map(([name, value]) => {
      const label = process.stdout.isTTY
        ? `${printable(name).padEnd(width)}  `
        : `${printable(name)}\t`;
      return `${label}${printable(value)}\n`;
    });
    await report(all, rows.join(''));
  },
};

function flatten(value: unknown, path: string): [name: string, value: string][] {
  if (value === null || ONLY_IN_JSON.test(path)) return [];
  if (typeof value !== 'object') return [[path, (value as string | number | boolean).toString()]];
  return Object.entries(value).flatMap(([name, field]) =>
    flatten(field, path ? `${path}.${name}` : name),
  );
}
