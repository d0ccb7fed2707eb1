import type { RowIncrement } from '../../../spaces/counters/http/bulk/table-rows.js';
import { TableReader } from '../../../spaces/counters/http/bulk/table.js';
import { csvRow } from '../../../text/table/cells.js';
import type { TableOptions } from '../../../text/table/options.js';
import type { LineRules } from './line-cutter.js';
import { BadLine, type Cutter, type Piece } from './pieces.js';

/** Keys that a plain line would change or lose. */
const UNFIT_FOR_A_LINE = /[\t\r\n]|^\s/;
/** Gives the whole layout of a piece, so that the service has nothing to guess. */
const PLAIN_CSV = { separator: 'comma', header: false, keyColumn: 1, amountColumn: 2 } as const;

/** Reads from the top even to resume, since the header and a totals row depend on all of it. */
export class TableCutter implements Cutter {
  line = 1;
  readonly #reader: TableReader;
  readonly #rules: LineRules;

  constructor(options: TableOptions, rules: LineRules) {
    this.#reader = new TableReader(options);
    this.#rules = rules;
  }

  *push(text: string, isLast: boolean): Generator<Piece | BadLine, void> {
    const { fromLine, skipsBadLines } = this.#rules;
    const rows: RowIncrement[] = [];
    for (const row of this.#reader.push(Buffer.from(text), isLast)) {
      this.line = 'cause' in row ? row.line + 1 : row.nextLine;
      if (row.line < fromLine) continue;
      if ('cause' in row) {
        if (!skipsBadLines && rows.length > 0) yield pieceOf(rows.splice(0));
        yield new BadLine(row.line, row.cause);
      } else {
        rows.push(row);
      }
    }
    if (rows.length > 0) yield pieceOf(rows);
  }
}

/** Writes plain lines if the keys allow it, since the service reads those much faster than CSV. */
function pieceOf(rows: RowIncrement[]): Piece {
  const { nextLine } = rows[rows.length - 1];
  if (!rows.some(({ key }) => UNFIT_FOR_A_LINE.test(key))) {
    const text = rows.map(({ key, by }) => (by === 1n ? key : `${key}\t${by}`)).join('\n');
    return { text, lineOf: (line) => rows[line - 1].line, nextLine };
  }
  const text = rows.map(({ key, by }) => csvRow([key, by])).join('');
  const lineOf = (line: number): number =>
    rows.flatMap((row) => row.key.split(/\r\n?|\n/).map(() => row.line))[line - 1];
  return { text, options: PLAIN_CSV, lineOf, nextLine };
}
