/** Output of many keys. */
import { UsageError } from '../../config/usage-error.js';
import { oneOf, readAs } from '../../config/reading/value-types.js';
import { printableLines } from '../../runtime/log/terminal.js';
import { csvRow } from '../../text/table/cells.js';
import type { Flag, Invocation } from './command.js';

export type Cells = Parameters<typeof csvRow>[0];

export const FORMAT: Flag = {
  placeholder: 'text|csv',
  help: 'csv is for a spreadsheet (default: text)',
};

/** These two alone, so that `count` reads them back. */
export const COUNTER_HEADER = ['key', 'value'];

export function wantsCsv({ format = 'text', json }: Invocation['flags']): boolean {
  const isCsv = readAs(oneOf('FORMAT', ['text', 'csv']), format, '--format') === 'csv';
  if (isCsv && json !== undefined) throw new UsageError('give either --format csv or --json');
  return isCsv;
}

export function csvLine(cells: Cells): string {
  return process.stdout.isTTY ? printableLines(csvRow(cells)) : csvRow(cells);
}
