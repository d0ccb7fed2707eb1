import { quote } from '../quote.js';
import { isNumber } from './amounts.js';
import { findHeader, isAmountHeading, isKeyHeading, isSameName } from './header.js';
import { TableError, type TableOptions } from './options.js';
import { filledColumns, type Row, withoutComments } from './rows.js';

const MAX_LISTED_COLUMNS = 12;

/** Positions count from 0. */
export interface Columns {
  header: Row | undefined;
  key: number;
  /** Without one, each row counts 1. */
  amount: number | undefined;
  /** The columns that a row may fill. A cell in another suggests a separator that lacks quotes. */
  allowed: ReadonlySet<number>;
}

/** `rows` are the first of the table, and there is at least one. */
export function findColumns(rows: Row[], options: TableOptions): Columns {
  const { keyColumn, spell } = options;
  const countsRows = options.amountColumn === 'none';
  const amountColumn = countsRows ? undefined : options.amountColumn;
  const widest = Math.max(2, ...rows.map(({ cells }) => cells.length));
  const isPosition = (choice: string): boolean => /^[1-9]\d*$/.test(choice) && +choice <= widest;
  const choices = [keyColumn, amountColumn].filter((choice) => choice !== undefined);
  const names = choices.filter((choice) => !isPosition(choice));

  const header = findHeader(rows, names, options);
  const below = withoutComments(rows.filter(({ line }) => line > (header?.line ?? 0)));
  const table = header ? [header, ...below] : below;
  const width = header?.cells.length ?? usualWidth(table);
  const filled = new Set(table.filter((row) => row.cells.length <= width).flatMap(filledColumns));
  const used = [...filled].sort((a, b) => a - b);
  const top = header ?? table.find(({ cells }) => cells.length === width) ?? rows[0];
  const refuse = (cause: string): TableError => {
    // A header that cannot be read is the likelier cause.
    const { line, fault } = rows[0];
    if (!header && fault) return new TableError(line, fault);
    const listed = used
      .slice(0, MAX_LISTED_COLUMNS)
      .map((at) => `${at + 1} ${quote(top.cells[at])}`);
    const more = used.length > listed.length ? ', …' : '';
    return new TableError(top.line, `${cause}. The columns are ${listed.join(', ')}${more}`);
  };
  const locate = (choice: string | undefined): number | undefined => {
    if (choice === undefined) return undefined;
    if (isPosition(choice)) return Number(choice) - 1;
    const matches = used.filter((at) => header && isSameName(header.cells[at], choice));
    if (matches.length === 1) return matches[0];
    if (matches.length === 0) throw refuse(`there is no column ${quote(choice)}`);
    throw refuse(`several columns are named ${quote(choice)}; choose by number`);
  };

  let [key, amount] = [locate(keyColumn), locate(amountColumn)];
  const amountHeadings = used.filter((at) => header && isAmountHeading(header.cells[at]));
  if (used.length <= 2) {
    if (choices.length === 0 && amountHeadings[0] === used[0] && holdsKeys(table, used.at(1))) {
      [amount] = used;
    }
    key ??= used.find((at) => at !== amount) ?? 0;
    amount = countsRows ? undefined : (amount ?? used.find((at) => at !== key));
  } else if (key === undefined) {
    throw refuse(
      `the table has ${used.length} columns; choose with ${spell('keyColumn')} and ${spell('amountColumn')}, by name or number`,
    );
  } else if (options.amountColumn === undefined && amountHeadings.length > 0) {
    const column = String(amountHeadings[0] + 1);
    options.warn(
      `each row counts 1; to add up column ${column}, add ${spell('amountColumn', column)}`,
    );
  }
  if (key === amount) throw refuse('the key and the amount need a column each');
  const chosen = amount === undefined ? [key] : [key, amount];
  const others = choices.length > 0 ? Array(width).keys() : used;
  return { header, key, amount, allowed: new Set([...chosen, ...others]) };
}

/** A column holds keys if its heading says so, or if it has no number that could be an amount. */
function holdsKeys([header, ...data]: Row[], column: number | undefined): boolean {
  if (column === undefined) return false;
  return (
    isKeyHeading(header.cells.at(column) ?? '') ||
    !data.some(({ cells }) => isNumber(cells.at(column) ?? ''))
  );
}

/** The commonest number of cells in a row. In a tie 2 wins, and after that the larger number. */
function usualWidth(rows: Row[]): number {
  const widths = rows.map(({ cells }) => cells.length).filter((width) => width > 0);
  const share = (width: number): number => widths.filter((other) => other === width).length;
  const ranked = [...new Set(widths)].sort(
    (a, b) => share(b) - share(a) || Number(b === 2) - Number(a === 2) || b - a,
  );
  return ranked.at(0) ?? 1;
}
