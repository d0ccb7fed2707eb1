/**
 * Tables as spreadsheets and databases save them: their rows and separator (here), where the
 * `header` is, which `columns` count, and what their `cells` and `amounts` mean.
 */
import { CsvError, type Options, parse } from 'csv-parse/sync';
import { textFault } from '../decode-stream.js';
import { CARRIAGE_RETURN, endOfWholeLines, LINE_FEED } from '../lines.js';
import { quote } from '../quote.js';
import { isNumber } from './amounts.js';
import { SEPARATOR_NAMES, SEPARATORS, TableError, type TableOptions } from './options.js';

export const MAX_ROW_BYTES = 128 * 1024;

const TOO_LONG = `the row is longer than ${MAX_ROW_BYTES / 1024} KiB, or has a quote that is never closed`;
const CAUSES: Record<string, string | undefined> = {
  CSV_MAX_RECORD_SIZE: TOO_LONG,
  CSV_QUOTE_NOT_CLOSED: 'a quote opens a cell and is never closed',
};
const STRAY_QUOTE =
  'a quote is not closed, or text follows it; inside a quoted cell, write a quote as ""';

export interface Row {
  /** Where it starts. */
  line: number;
  /** The line after its last. */
  nextLine: number;
  cells: string[];
  /** Why it cannot be read. It then has no cells. */
  fault?: string;
}

/** Cuts UTF-8 that arrives in slices into rows, and leaves out those with nothing in them. */
export class RowSplitter {
  readonly #options: Options;
  /** The bytes that have not been read yet. They start on line `#line`. */
  #rest: Buffer = Buffer.alloc(0);
  #line = 1;
  #isInBadLine = false;

  constructor(separator: string) {
    this.#options = {
      delimiter: separator,
      record_delimiter: ['\r\n', '\n', '\r'],
      max_record_size: MAX_ROW_BYTES,
      relax_column_count: true,
      relax_quotes: true,
      skip_empty_lines: true,
      trim: true,
    };
  }

  /** After a row that cannot be read, it goes on at the row's second line. */
  *push(bytes: Buffer, isLast: boolean): Generator<Row, void> {
    this.#rest = Buffer.concat([this.#rest, bytes]);
    for (;;) {
      if (this.#isInBadLine && !this.#dropLine()) return;
      this.#isInBadLine = false;
      const rows: Row[] = [];
      const error = this.#parse(isLast ? this.#rest.length : endOfWholeLines(this.#rest), rows);
      yield* rows;
      const mayGoOn = !error || (error.code === 'CSV_QUOTE_NOT_CLOSED' && !isLast);
      if (mayGoOn && this.#rest.length <= MAX_ROW_BYTES) return;
      const fault = mayGoOn ? TOO_LONG : (CAUSES[error.code] ?? STRAY_QUOTE);
      yield { line: this.#line, nextLine: this.#line + 1, cells: [], fault };
      this.#isInBadLine = true;
    }
  }

  /** Reads up to `end`, or else up to the start of the row that gives the error. */
  #parse(end: number, rows: Row[]): CsvError | undefined {
    const bytes = this.#rest;
    const mayHaveFault = bytes.includes(0);
    if (!mayHaveFault && this.#parseLineByLine(end, rows)) return undefined;
    let at = 0;
    let emptyLines = 0;
    const advance = (to: number): void => {
      // The parser's own count takes a CRLF inside quotes for two lines.
      for (; at < to; at++) if (endsLine(bytes, at)) this.#line++;
    };
    try {
      parse(bytes.subarray(0, end), {
        ...this.#options,
        on_record: (cells, info) => {
          const line = this.#line + info.empty_lines - emptyLines;
          emptyLines = info.empty_lines;
          advance(info.bytes);
          const nextLine = endsLine(bytes, at - 1) ? this.#line : this.#line + 1;
          const fault = mayHaveFault ? textFault(cells.join()) : undefined;
          if (fault) rows.push({ line, nextLine, cells: [], fault });
          else if (cells.some((cell) => cell !== '')) rows.push({ line, nextLine, cells });
          return null;
        },
      });
      advance(end);
      this.#rest = bytes.subarray(end);
      return undefined;
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      this.#rest = bytes.subarray(at);
      for (; emptyLines < Number(error.empty_lines); emptyLines++) this.#dropLine();
      return error;
    }
  }

  /** Asking the parser where each row ends is slow, and needless if each line is one good row. */
  #parseLineByLine(end: number, rows: Row[]): boolean {
    let lineCount = 0;
    for (let at = 0; at < end; at++) if (endsLine(this.#rest, at)) lineCount++;
    if (!endsLine(this.#rest, end - 1)) return false;
    let records: string[][];
    try {
      records = parse(this.#rest.subarray(0, end), this.#options);
    } catch {
      return false;
    }
    if (records.length !== lineCount) return false;
    for (const cells of records) {
      const line = this.#line++;
      if (cells.some((cell) => cell !== '')) rows.push({ line, nextLine: line + 1, cells });
    }
    this.#rest = this.#rest.subarray(end);
    return true;
  }

  /** Gives false if the end of the line has yet to come. */
  #dropLine(): boolean {
    const end = endOfWholeLines(this.#rest);
    if (end === 0) {
      // The last byte may be half of a CRLF.
      this.#rest = this.#rest.subarray(-1);
      return false;
    }
    let at = 0;
    while (!endsLine(this.#rest, at)) at++;
    this.#rest = this.#rest.subarray(at + 1);
    this.#line++;
    return true;
  }
}

function endsLine(bytes: Buffer, at: number): boolean {
  return bytes[at] === LINE_FEED || (bytes[at] === CARRIAGE_RETURN && bytes[at + 1] !== LINE_FEED);
}

/** The positions of the cells that hold something. */
export function filledColumns({ cells }: Row): number[] {
  return [...cells.keys()].filter((column) => cells[column] !== '');
}

/** Whether the row could be a key and an amount: it fills several cells, and one is a number. */
export function mayBeData(row: Row): boolean {
  return filledColumns(row).length > 1 && row.cells.some(isNumber);
}

/** The rows from which to judge the layout. Comments are left out, unless no data would remain. */
export function withoutComments(rows: Row[]): Row[] {
  const others = rows.filter((row) => !isComment(row));
  return others.some(mayBeData) ? others : rows;
}

/** `# note` and `#note`, but neither the key in `#fff,5` nor the heading in `#,name`. */
export function isComment(row: Row): boolean {
  const first = row.cells.at(0) ?? '';
  return first.startsWith('#') && (/^#+\s/.test(first) || filledColumns(row).length === 1);
}

/** Excel's way to name the separator, on the first line. */
const DECLARATION = /^"?sep=([^"\r\n])"?[,;\t ]*(?=[\r\n]|$)/i;

/** Gives the separator that the first line declares, and how many bytes that takes. */
export function declaredSeparator(head: Buffer): { separator?: string; length: number } {
  const [whole = '', separator] = DECLARATION.exec(head.toString('utf8', 0, 256)) ?? [];
  return { separator, length: Buffer.byteLength(whole) };
}

/**
 * Takes the separator that gives the most rows of equal width. Rows in which it sets a number apart
 * count extra.
 */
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
