import { quote } from '../quote.js';
import { isNumber } from './amounts.js';
import { TableError, type TableOptions } from './options.js';
import { filledColumns, isComment, mayBeData, type Row, withoutComments } from './rows.js';

const KEY_HEADING =
  /^(?:(?:key|counter|name|id|url|path|page|customer|client|user|account|tenant|item|product|sku|e-?mail|event|word|label)s?|\p{L}+[ _](?:id|key|name)|(?:user|customer|account|tenant)(?:id|name))$/iu;
const AMOUNT_HEADING =
  /^(?:count(?:\(.*\))?|amount|value|total|sum(?:\(.*\))?|by|n|qty|quantity|hits|views|requests|calls|usage|\p{L}+[ _]count)$/iu;
/** Cells that are no heading: a malformed number, or a placeholder for one such as N/A. */
const NO_HEADING = /^(?:[^\p{L}]*\d.*|n\/?a|nan|null|none|\\N|#[^ ]+|-+|-?inf(?:inity)?)$/iu;
const YEAR = /^(?:19|20)\d\d$/;
const MAX_TITLE_ROWS = 10;

export function isKeyHeading(cell: string): boolean {
  return KEY_HEADING.test(cell);
}

export function isAmountHeading(cell: string): boolean {
  return AMOUNT_HEADING.test(cell);
}

export function isSameName(cell: string, name: string): boolean {
  const plain = (text: string): string => text.trim().normalize().toLowerCase();
  return plain(cell) === plain(name);
}

/** Gives the header among the first rows, if there is one. What is above it is a title. */
export function findHeader(rows: Row[], names: string[], options: TableOptions): Row | undefined {
  if (options.header === false) return undefined;
  const named = rows.find(({ cells }) =>
    names.every((name) => cells.some((cell) => isSameName(cell, name))),
  );
  if (names.length > 0 && named) return named;

  const wide = rows.filter((row) => filledColumns(row).length > 1);
  const firstData = rows.find(mayBeData);
  if (firstData) {
    // A header may be written as a comment. A comment is taken if it has a usual heading for
    // amounts, or if no other row is a header.
    const ofAll = headerAbove(rows);
    const isKnown = ofAll?.cells.some(isAmountHeading);
    const header = isKnown ? ofAll : (headerAbove(withoutComments(rows)) ?? ofAll);
    if (header || options.header) return header ?? wide[0];
    refuseYearHeading(firstData, options);
    return undefined;
  }
  const header = headerOfText(wide.length > 0 ? wide : rows);
  const first = wide.at(0) ?? rows[0];
  if (options.header) return header ?? first;
  if (names.length === 0) warnOfGuess(header, first, rows, options);
  return header;
}

/** A header has words where the data has numbers, and reaches past the first column as a title does not. */
function headerAbove(rows: Row[]): Row | undefined {
  const data = rows.filter(mayBeData);
  const firstData = data.at(0);
  if (!firstData) return undefined;
  // The first row may be a total, with no key.
  const firstColumn = Math.min(...data.slice(0, 2).map((row) => filledColumns(row)[0]));
  const numeric = filledColumns(firstData).filter((column) => isNumber(firstData.cells[column]));
  const candidates = rows
    .slice(0, rows.indexOf(firstData))
    .filter((row) => filledColumns(row).some((column) => column > firstColumn))
    .filter((row) => !isComment(row) || row.cells.length <= firstData.cells.length)
    .filter(({ cells }) => numeric.some((at) => cells[at] && !NO_HEADING.test(cells[at])));
  const known = candidates.find(({ cells }) => numeric.some((at) => isAmountHeading(cells[at])));
  // Of adjacent candidates the first is the header. The others are data with a bad amount.
  const afterGap = candidates.findLast((row) => followsGap(row, rows));
  return known ?? afterGap ?? candidates.at(0);
}

function followsGap(row: Row, rows: Row[]): boolean {
  const index = rows.indexOf(row);
  return index > 0 && rows[index - 1].nextLine < row.line;
}

function refuseYearHeading({ line, cells }: Row, { spell }: TableOptions): void {
  const [first, ...others] = cells.filter((cell) => cell !== '');
  if (!isKeyHeading(first) || !others.every((cell) => YEAR.test(cell))) return;
  throw new TableError(
    line,
    `${quote(cells.join())} may be a header or a count; say which, with ${spell('header', 'true')} or ${spell('header', 'false')}`,
  );
}

/** In a table without amounts, a header has a usual name for keys, or is a word above numbers. */
function headerOfText(rows: Row[]): Row | undefined {
  for (const [index, row] of rows.slice(0, MAX_TITLE_ROWS).entries()) {
    const below = rows.slice(index + 1);
    const isUnderTitle =
      followsGap(row, rows) ||
      rows.slice(0, index).every(({ cells }) => cells.join('').includes(' '));
    const isAboveNumbers = below.length > 0 && below.every(({ cells }) => cells.some(isNumber));
    const isHeading = row.cells.some(isKeyHeading);
    const isWord = row.fault === undefined && !row.cells.some(isNumber);
    if (isUnderTitle && (isHeading || (isWord && isAboveNumbers)) && !recurs(row, below))
      return row;
  }
  return undefined;
}

function recurs(row: Row, rows: Row[]): boolean {
  return rows.some((other) => other !== row && other.cells.join() === row.cells.join());
}

function warnOfGuess(
  header: Row | undefined,
  first: Row,
  rows: Row[],
  options: TableOptions,
): void {
  const { line, cells } = header ?? first;
  const text = `line ${line}, ${quote(cells.join())},`;
  if (header) {
    options.warn(
      `${text} is taken for a header; to count it, add ${options.spell('header', 'false')}`,
    );
  } else if (cells.length > 0 && !recurs(first, rows) && !cells.some(isNumber)) {
    options.warn(`${text} is counted; if it is a header, add ${options.spell('header', 'true')}`);
  }
}
