import { printable } from '../../runtime/log/terminal.js';
import { integer, readAs } from '../../config/reading/value-types.js';
import { type Command, PREFIX } from './command.js';
import { plural } from './print.js';
import { COUNTER_HEADER, csvLine, FORMAT, wantsCsv } from './rows.js';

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
