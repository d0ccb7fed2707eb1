import { type Arguments, type Field, field } from '../../../../http/input/fields.js';
import { invalidField, optional } from '../../../../http/input/fields.js';
import { flag } from '../../../../http/input/kinds.js';
import { Refusal } from '../../../../http/replies/problem.js';
import {
  DECIMAL_MARKS,
  type Format,
  FORMATS,
  hasChoice,
  SEPARATOR_NAMES,
  tableChoices,
  type TableChoices,
} from '../../../../text/table/options.js';

const TABLE_TYPE = /^\s*(?:(?:text|application)\/csv|text\/(tab-separated-values))\s*(?:;|$)/i;

function oneOf<T extends string>(choices: readonly T[]): Field<T> {
  return field({ type: 'string', enum: choices }, (given, name) => {
    const choice = choices.find((candidate) => candidate === given);
    if (choice === undefined) throw invalidField(name, `one of ${choices.join(', ')}`, given);
    return choice;
  });
}

const column = field({ type: 'string', minLength: 1 }, (given, name) => {
  if (typeof given === 'string' && given !== '') return given;
  throw invalidField(name, 'the name or the number of a column', given);
});

export const TABLE_FIELDS = {
  format: optional(oneOf(FORMATS), 'How to read the body. By default the Content-Type tells.'),
  keyColumn: optional(column, "A table's column of keys, by name or by number from 1."),
  amountColumn: optional(column, 'Its column of amounts, or "none" to count each row as 1.'),
  separator: optional(oneOf(SEPARATOR_NAMES), 'What parts its cells, if that is in doubt.'),
  header: optional(flag, 'Whether it has a header, if that is in doubt.'),
  decimal: optional(
    oneOf(DECIMAL_MARKS),
    'What marks decimals in its amounts, if that is in doubt.',
  ),
  totals: optional(flag, 'Whether to leave out rows that look like totals, or to count every row.'),
};

/** Gives `undefined` if the body is lines. */
export function readTableChoices(
  {
    format,
    keyColumn,
    amountColumn,
    separator,
    header,
    decimal,
    totals,
  }: Arguments<typeof TABLE_FIELDS>,
  contentType = '',
): TableChoices | undefined {
  const choices = { keyColumn, amountColumn, separator, header, decimal, totals };
  if (format === 'lines' && hasChoice(choices)) {
    throw new Refusal('invalid_argument', 'Lines have no columns; give "format" as csv or tsv.');
  }
  return tableChoices(format ?? formatOf(contentType), choices);
}

function formatOf(contentType: string): Format | undefined {
  const match = TABLE_TYPE.exec(contentType);
  return match ? (match[1] ? 'tsv' : 'csv') : undefined;
}

export function spellArgument(choice: string, value?: string): string {
  return value === undefined ? `"${choice}"` : `${choice}=${value}`;
}
