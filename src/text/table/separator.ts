import { quote } from '../quote.js';
import { isNumber } from './amounts.js';
import { SEPARATOR_NAMES, SEPARATORS, TableError, type TableOptions } from './options.js';
import { type Row, RowSplitter, withoutComments } from './rows.js';

/** Excel's way to name the separator, on the first line. */
const DECLARATION = /^"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n]|$)/i;

/** Gives the separator that the first line declares, and how many bytes that takes. */
export function declaredSeparator(head: Buffer): { separator?: string; length: number } {
  const [whole = '', separator] = DECLARATION.exec(head.toString('utf8', 0, 256)) ?? [];
  return { separator, length: Buffer.byteLength(whole) };
}

/** Takes the one that cuts the most rows into as many cells, with a number among them if any does. */
export function findSeparator(sample: Buffer, isWhole: boolean, { spell }: TableOptions): string {
  const [best, second] = SEPARATOR_NAMES.map((name) => {
    const rows = withoutComments([...new RowSplitter(SEPARATORS[name]).push(sample, isWhole)]);
    return { name, rows, score: scoreOf(rows) };
  }).sort((a, b) => b.score - a.score);
  if (best.score === 0) return SEPARATORS.comma;
  if (best.score > second.score) return SEPARATORS[best.name];
  // Unlike the others, a tab is hardly ever part of a cell.
  if (best.name === 'tab' || second.name === 'tab') return SEPARATORS.tab;
  const { line, cells } = best.rows.find((row) => row.cells.length > 1) ?? best.rows[0];
  const text = quote(cells.join(SEPARATORS[best.name]));
  throw new TableError(
    line,
    `${text} may be separated by a ${best.name} or by a ${second.name}; say which, as in ${spell('separator', second.name)}`,
  );
}

function scoreOf(rows: Row[]): number {
  const rowsByWidth = new Map<number, number>();
  for (const { cells } of rows) {
    if (cells.length > 1) rowsByWidth.set(cells.length, (rowsByWidth.get(cells.length) ?? 0) + 1);
  }
  const alike = Math.max(0, ...rowsByWidth.values());
  const cut = rows.filter(({ cells }) => cells.length > 1);
  const numeric = cut.filter(({ cells }) => cells.some(isNumber)).length;
  // In a single column, a few keys may hold anything. A title may be longer than a short table.
  const isRare = 2 * cut.length <= rows.length && !rows.slice(-2).every((row) => cut.includes(row));
  return isRare ? 0 : alike + numeric;
}
