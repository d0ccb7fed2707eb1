import { keyFault } from '../../../../http/input/kinds.js';
import { COUNTER_MAX, COUNTER_MIN } from '../../../../store/bounds.js';
import { quote } from '../../../../text/quote.js';
import { type AmountFault, findDecimalMark, readAmount } from '../../../../text/table/amounts.js';
import { isRoundedNumber, isTotalLabel, keyOfCell } from '../../../../text/table/cells.js';
import { type Columns, findColumns } from '../../../../text/table/columns.js';
import type { DecimalMark, TableOptions } from '../../../../text/table/options.js';
import { isComment, type Row } from '../../../../text/table/rows.js';

/** What a database's shell prints under a result, or under its header. */
const DECORATION = /^(?:\(\d+ rows?(?: affected)?\)|-{3,})$/;
const STRAY_COMMENT =
  'a line that starts with # is left out only above a header; remove it, or give it an amount';
/** Two rows with the same amount are too common to mean anything. */
const MIN_ROWS_OF_A_SUM = 2;

export interface RowIncrement {
  line: number;
  nextLine: number;
  key: string;
  by: bigint;
}

export interface BadRow {
  line: number;
  cause: string;
}

export type RowReading = RowIncrement | BadRow;

/** Says what each row of one table adds to which counter. */
export class RowInterpreter {
  readonly #options: TableOptions;
  readonly #columns: Columns;
  readonly #mark: DecimalMark | undefined;
  #sum = 0n;
  #rowsSummed = 0;
  /** The latest row that counted, if its amount is the sum of several above it. */
  #lineOfSum: number | undefined;
  #first: RowIncrement | undefined;
  /** The first row that counted although its key is a word such as Total. */
  #labelledLine: number | undefined;
  /** The rows so far that were refused or left out as totals. */
  #totalsRows = 0;
  /** It may be a totals row, which depends on whether it is the last. */
  #held: Row | undefined;

  /** Throws a `TableError` if the first rows leave the columns in doubt. */
  constructor(firstRows: Row[], separator: string, options: TableOptions) {
    this.#options = options;
    this.#columns = findColumns(firstRows, options);
    const { header, amount } = this.#columns;
    const data = firstRows.filter(({ line }) => line > (header?.line ?? 0));
    const amounts = amount === undefined ? [] : data.map(({ cells }) => cells.at(amount) ?? '');
    this.#mark = options.decimal ?? findDecimalMark(amounts, separator);
    if (header && header !== firstRows[0]) {
      options.warn(`what is above the header on line ${header.line} is taken for a title`);
    }
  }

  *read(rows: Iterable<Row>, isLast: boolean): Generator<RowReading, void> {
    for (const row of rows) {
      if (!this.#isData(row)) continue;
      if (this.#held) yield* this.#readInnerTotal(this.#held);
      this.#held = this.#totalLabel(row) === undefined ? undefined : row;
      if (!this.#held) yield this.#readRow(row);
    }
    if (!isLast) return;
    if (this.#held) {
      this.#lineOfSum = undefined;
      yield* this.#readLastTotal(this.#held);
    }
    this.#warnOfTotals();
  }

  #isData({ line, cells }: Row): boolean {
    const { header, amount } = this.#columns;
    if (header === undefined) return true;
    if (line <= header.line) return false;
    if (amount === undefined) return cells.length !== 1 || !DECORATION.test(cells[0]);
    if (cells.length > 0 && DECORATION.test(cells.at(amount) ?? cells[0])) {
      return !cells.every((cell) => DECORATION.test(cell));
    }
    // Files joined by `cat` repeat their header.
    return cells[amount] !== header.cells[amount] || cells.join() !== header.cells.join();
  }

  /** The word that makes it look like a totals row, or '' if it has nothing but an amount. */
  #totalLabel({ cells, fault }: Row): string | undefined {
    const { key, amount, allowed } = this.#columns;
    if (fault !== undefined || allowed.size === 1 || this.#options.totals === false)
      return undefined;
    if (cells.at(key)) return isTotalLabel(cells[key]) ? cells[key] : undefined;
    const others = cells.filter((cell, at) => cell !== '' && at !== amount);
    return others.length === 0 ? '' : others.find(isTotalLabel);
  }

  #isSumOfAbove({ cells }: Row): boolean {
    const { amount } = this.#columns;
    if (amount === undefined || this.#rowsSummed < MIN_ROWS_OF_A_SUM) return false;
    return readAmount(cells.at(amount) ?? '', this.#mark) === this.#sum;
  }

  /** In such a table, no row with a word such as Total is counted. */
  get #hasTotals(): boolean {
    return this.#options.totals === true || this.#totalsRows > 0;
  }

  #readInnerTotal(row: Row): RowReading[] {
    const label = this.#totalLabel(row) ?? '';
    // What it would be the sum of has yet to come, and rows are counted as they arrive.
    const isOnTop = this.#rowsSummed === 0 && this.#totalsRows === 0;
    if (isOnTop) return this.#doubtTotal(row, 'above the rows that it would sum up');
    const isLikely = /^(sub|zwischen)/i.test(label) || (label !== '' && this.#hasTotals);
    if (isLikely || this.#isSumOfAbove(row) || (label !== '' && !row.cells[this.#columns.key])) {
      return this.#doubtTotal(row, 'but more rows follow');
    }
    if (label !== '') this.#labelledLine ??= row.line;
    return [this.#readRow(row)];
  }

  #readLastTotal(row: Row): RowReading[] {
    if (this.#isSumOfAbove(row)) {
      this.#options.warn(`line ${row.line} is a totals row, and is left out`);
      return [];
    }
    if (this.#rowsSummed === 0 && !this.#hasTotals) return [this.#readRow(row)];
    const isFew = this.#rowsSummed < MIN_ROWS_OF_A_SUM;
    const reason = isFew ? 'are too few to tell' : `add up to ${this.#sum}`;
    return this.#doubtTotal(row, `but the rows above ${reason}`);
  }

  #doubtTotal(row: Row, reason: string): BadRow[] {
    const { totals, spell } = this.#options;
    this.#totalsRows++;
    if (totals) return [];
    const key = row.cells.at(this.#columns.key);
    const leaveOut = `leave it out with ${spell('totals', 'true')}`;
    const cause = key
      ? `${quote(key)} looks like a totals row, ${reason}; ${leaveOut}, or count it with ${spell('totals', 'false')} or by writing the key as '${key}`
      : `the key is empty, as in a totals row, ${reason}; ${leaveOut}, or give it a key`;
    return [{ line: row.line, cause }];
  }

  #warnOfTotals(): void {
    const { totals, spell, warn } = this.#options;
    if (totals === false) return;
    if (totals && this.#totalsRows > 0) warn(`rows left out as totals: ${this.#totalsRows}`);
    const warnOfSum = (line: number, where: string): void => {
      warn(
        `line ${line} is counted, though its amount is the sum of the rows ${where}, as in a totals row`,
      );
    };
    const first = this.#first;
    if (this.#lineOfSum !== undefined) warnOfSum(this.#lineOfSum, 'above');
    if (first?.by && 2n * first.by === this.#sum && this.#rowsSummed > MIN_ROWS_OF_A_SUM) {
      warnOfSum(first.line, 'below');
    }
    if (this.#labelledLine !== undefined) {
      warn(
        `line ${this.#labelledLine} is counted; if it is a totals row, add ${spell('totals', 'true')}`,
      );
    }
  }

  #readRow(row: Row): RowReading {
    const { line, nextLine, cells, fault } = row;
    const { key: keyAt, amount: amountAt, allowed } = this.#columns;
    if (fault !== undefined) return { line, cause: fault };
    const stray = cells.findIndex((cell, at) => cell !== '' && !allowed.has(at));
    if (stray >= 0) {
      if (isComment(row)) return { line, cause: STRAY_COMMENT };
      const cause = `${quote(cells[stray])} is in column ${stray + 1}, which the table does not have; put quotes around a cell that holds the separator, or name another with ${this.#options.spell('separator')}`;
      return { line, cause };
    }
    const keyCell = cells.at(keyAt) ?? '';
    if (isRoundedNumber(keyCell)) {
      const cause = `the key ${quote(keyCell)} is a number that a spreadsheet has rounded; format the column as text, and save it again`;
      return { line, cause };
    }
    const key = keyOfCell(keyCell);
    const ofKey = keyFault(key);
    if (ofKey !== undefined) return { line, cause: `the key ${ofKey}` };

    const cell = amountAt === undefined ? '1' : (cells.at(amountAt) ?? '');
    if (cell === '' && isComment(row)) return { line, cause: STRAY_COMMENT };
    if (cell === '') return { line, cause: `the amount of ${quote(key)} is missing` };
    const by = readAmount(cell, this.#mark);
    if (typeof by !== 'bigint')
      return { line, cause: `the amount ${quote(cell)} ${this.#explain(by)}` };
    if (by < COUNTER_MIN || by > COUNTER_MAX) {
      return { line, cause: `the amount ${quote(cell)} does not fit in 64 bits` };
    }
    this.#lineOfSum =
      by === this.#sum && by !== 0n && this.#rowsSummed >= MIN_ROWS_OF_A_SUM ? line : undefined;
    this.#sum += by;
    this.#rowsSummed++;
    const increment = { line, nextLine, key, by };
    this.#first ??= increment;
    return increment;
  }

  #explain(fault: AmountFault): string {
    const { spell } = this.#options;
    switch (fault) {
      case 'no_number':
        return `is not a number; if the amounts are elsewhere, choose with ${spell('amountColumn')}`;
      case 'fraction':
        return 'is not a whole number, and counters hold no other';
      case 'rounded':
        return 'may have lost digits; format the column as a number without decimals, and save it again';
      case 'ambiguous':
        return `may have decimals or thousands; say what marks decimals, with ${spell('decimal', 'point')} or ${spell('decimal', 'comma')}`;
      case 'other_mark':
        return `does not fit a table in which a ${this.#mark} marks decimals; write all amounts alike, or set ${spell('decimal')}`;
    }
  }
}
