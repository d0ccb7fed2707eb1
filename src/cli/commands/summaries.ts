/** The commands that sum up a service: `top`, `sum` and `stats`. */
import { integer, readAs } from '../../config/reading/value-types.js';
import { UsageError } from '../../config/usage-error.js';
import { printable } from '../../runtime/log/terminal.js';
import { KeyPattern, PatternError, WILDCARD } from '../../text/key-pattern.js';
import { type Command, FILTER_FLAGS, filterOf, RANGE_FLAGS } from './command.js';
import { COUNTER_HEADER, csvLine, FORMAT, type Listed } from './output.js';
import { plural, printListing, wantsCsv } from './output.js';

const RANKING_SIZE = integer(1, 10_000);

export const top: Command = {
  name: 'top',
  operands: '[N]',
  summary: 'show the largest counters',
  details: `Prints the N largest counters (default: 10), each as its value and key.
In a pipe the two are parted by a tab.`,
  example: 'tallycache top 20 --prefix page:',
  flags: { ...FILTER_FLAGS, format: FORMAT },
  async run({ client, operands: [size = '10'], flags, report }) {
    const isCsv = wantsCsv(flags);
    const ranking = await client.counters.top(readAs(RANKING_SIZE, size, 'N'), filterOf(flags));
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

export const sum: Command = {
  name: 'sum',
  operands: 'PATTERN',
  summary: 'add up counters, grouped by parts of their keys',
  details: `In PATTERN, {name} is a part of the key to group by, and * is a part to add up over.
Prints a line for each group, with tabs between its fields: each named part, the number of
counters, and their sum. With --json each group is a line of JSON.`,
  example: "tallycache sum 'tokens:{customer}:2030-01-*' --top 10",
  flags: {
    top: { placeholder: 'N', help: 'only the N groups with the largest sums' },
    ...RANGE_FLAGS,
    format: FORMAT,
  },
  async run({ client, operands: [pattern = ''], flags }) {
    const { from, to } = flags;
    const top = flags.top === undefined ? undefined : readAs(RANKING_SIZE, flags.top, '--top');
    const names = placeholdersOf(pattern);
    async function* groups(): AsyncGenerator<Listed, void> {
      for await (const group of client.counters.sums(pattern, { top, from, to })) {
        yield [group, [[...names.map((name) => group.labels[name]), group.count, group.sum]]];
      }
    }
    await printListing([...names, 'count', 'sum'], groups(), flags);
  },
};

/** Read from the pattern, so that a CSV without groups still has its header. */
function placeholdersOf(pattern: string): string[] {
  try {
    return new KeyPattern(pattern).gaps.filter((gap) => gap !== WILDCARD);
  } catch (error) {
    throw error instanceof PatternError ? new UsageError(`bad PATTERN: ${error.message}`) : error;
  }
}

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
