import { utf8Slices } from '../../../../text/decode.js';
import { SEPARATORS, TableError, type TableOptions } from '../../../../text/table/options.js';
import { declaredSeparator, findSeparator } from '../../../../text/table/rows.js';
import { MAX_ROW_BYTES, RowSplitter } from '../../../../text/table/rows.js';
import { invalidLine, type LineIncrement, refusalOfText } from './lines.js';
import { RowInterpreter, type RowReading } from './table-rows.js';

/** The layout is told from this much, so that it does not depend on how the input arrives. */
const SAMPLE_BYTES = MAX_ROW_BYTES;
const SAMPLE = /^[\s,;|]*(?:[^\r\n]+[\r\n]*){0,200}/;

/** Reads a table of any size from slices of UTF-8. The service and `tallycache count` share it. */
export class TableReader {
  readonly #options: TableOptions;
  readonly #head: Buffer[] = [];
  #headBytes = 0;
  #body: { rows: RowSplitter; interpreter: RowInterpreter } | undefined;

  constructor(options: TableOptions) {
    this.#options = options;
  }

  /** Gives bad rows along with the good. Throws a `TableError` if no row can be read. */
  *push(slice: Buffer, isLast = false): Generator<RowReading, void> {
    const bytes = this.#body ? slice : this.#open(slice, isLast);
    if (!bytes || !this.#body) return;
    yield* this.#body.interpreter.read(this.#body.rows.push(bytes, isLast), isLast);
  }

  /** Gives all that has come so far, once that is enough to tell the layout. */
  #open(slice: Buffer, isLast: boolean): Buffer | undefined {
    this.#head.push(slice);
    this.#headBytes += slice.length;
    if (this.#headBytes <= SAMPLE_BYTES && !isLast) return undefined;
    const head = Buffer.concat(this.#head.splice(0));
    const declared = declaredSeparator(head);
    const bytes = head.subarray(declared.length);
    const [text = ''] = SAMPLE.exec(head.toString('latin1', declared.length, SAMPLE_BYTES)) ?? [];
    const sample = bytes.subarray(0, text.length);
    const isWhole = isLast && sample.length === bytes.length;

    const options = this.#options;
    const given = options.separator && SEPARATORS[options.separator];
    const separator = declared.separator ?? given ?? findSeparator(sample, isWhole, options);
    const firstRows = [...new RowSplitter(separator).push(sample, isWhole)];
    if (firstRows.length === 0) {
      if (isWhole) return undefined;
      throw new TableError(
        1,
        `no row ends in the first ${SAMPLE_BYTES / 1024} KiB; look for a quote that is never closed`,
      );
    }
    const interpreter = new RowInterpreter(firstRows, separator, options);
    this.#body = { rows: new RowSplitter(separator), interpreter };
    return bytes;
  }
}

/** As `readLines`, for a table. */
export function* readTable(
  body: Buffer,
  charset: string | undefined,
  options: TableOptions,
): Generator<LineIncrement[], void> {
  const reader = new TableReader(options);
  try {
    for (const slice of utf8Slices(body, charset))
      yield Array.from(reader.push(slice), toIncrement);
    yield Array.from(reader.push(Buffer.alloc(0), true), toIncrement);
  } catch (error) {
    throw error instanceof TableError
      ? invalidLine(error.line, error.message)
      : refusalOfText(error);
  }
}

function toIncrement(row: RowReading): LineIncrement {
  if ('cause' in row) throw invalidLine(row.line, row.cause);
  const bytes = Buffer.from(row.key);
  return { bytes, keyStart: 0, keyEnd: bytes.length, by: row.by, line: row.line };
}
