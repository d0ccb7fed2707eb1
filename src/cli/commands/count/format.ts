import {
  matching,
  oneOf,
  onOrOff,
  readAs,
  type ValueType,
} from '../../../config/reading/value-types.js';
import { quote, UsageError } from '../../../config/usage-error.js';
import {
  DECIMAL_MARKS,
  FORMATS,
  hasChoice,
  SEPARATOR_NAMES,
  SEPARATORS,
  tableChoices,
  type TableChoices,
} from '../../../text/table/options.js';
import type { Flag, Invocation } from '../command.js';

const TABLE_NAME = /\.(csv|tsv)(?:\.gz)?$/i;
const WORKBOOK_NAME = /\.(?:xls[xmb]?|ods|numbers)$/i;
const column = matching(/./, 'the name or the number of a column');

export const FORMAT_FLAGS: Record<string, Flag> = {
  format: {
    placeholder: 'FORMAT',
    help: 'csv, tsv or lines (default: by the name of FILE, or lines)',
  },
  'key-column': { placeholder: 'COLUMN', help: "a table's keys, by name or by number from 1" },
  'amount-column': { placeholder: 'COLUMN', help: 'its amounts, or none to count each row as 1' },
  separator: { placeholder: 'NAME', help: `if in doubt: ${SEPARATOR_NAMES.join(', ')}` },
  header: { placeholder: 'true|false', help: 'if in doubt: whether the table has a header' },
  decimal: { placeholder: 'point|comma', help: 'if in doubt: what marks decimals in its amounts' },
  totals: {
    placeholder: 'true|false',
    help: 'if in doubt: whether it has totals rows to leave out',
  },
};

/** Gives `undefined` if the input is lines. */
export function readTableFlags(flags: Invocation['flags'], path = ''): TableChoices | undefined {
  const read = <T>(name: string, type: ValueType<T>): T | undefined =>
    flags[name] === undefined ? undefined : readAs(type, flags[name], `--${name}`);
  const format = read('format', oneOf('FORMAT', FORMATS));
  const choices: TableChoices = {
    keyColumn: read('key-column', column),
    amountColumn: read('amount-column', column),
    separator:
      SEPARATOR_NAMES.find((name) => SEPARATORS[name] === flags.separator) ??
      read('separator', oneOf('NAME', SEPARATOR_NAMES)),
    header: read('header', onOrOff),
    decimal: read('decimal', oneOf('MARK', DECIMAL_MARKS)),
    totals: read('totals', onOrOff),
  };
  if (format === 'lines' && hasChoice(choices)) {
    throw new UsageError('lines have no columns; give --format csv or tsv');
  }
  if (format === undefined && WORKBOOK_NAME.test(path)) {
    throw new UsageError(`${quote(path)} is a workbook; save the sheet as CSV, and count that`);
  }
  const extension = TABLE_NAME.exec(path)?.[1].toLowerCase();
  return tableChoices(format ?? FORMATS.find((name) => name === extension), choices);
}

export function spellFlag(choice: string, value?: string): string {
  const flag = `--${choice.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
  return value === undefined ? flag : `${flag} ${value}`;
}
