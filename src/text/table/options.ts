export const FORMATS = ['lines', 'csv', 'tsv'] as const;
export const SEPARATORS = { comma: ',', semicolon: ';', tab: '\t', pipe: '|' } as const;
export const SEPARATOR_NAMES = Object.keys(SEPARATORS) as (keyof typeof SEPARATORS)[];
export const DECIMAL_MARKS = ['point', 'comma'] as const;

export type Format = (typeof FORMATS)[number];
export type DecimalMark = (typeof DECIMAL_MARKS)[number];

/** What a user may say about a table. The rest is recognised. */
export interface TableChoices {
  /** A name in the header, or a number from 1. */
  keyColumn?: string;
  /** The same, or `none`, to count each row as 1. */
  amountColumn?: string;
  separator?: keyof typeof SEPARATORS;
  header?: boolean;
  decimal?: DecimalMark;
  /** Whether rows that look like totals are that, and are left out. */
  totals?: boolean;
}

export interface TableOptions extends TableChoices {
  /** How this user gives a choice, for messages: as a flag, or as an argument. */
  spell: (choice: keyof TableChoices, value?: string) => string;
  warn: (message: string) => void;
}

/** Gives `undefined` for lines. To make a choice about a table is to say that it is one. */
export function tableChoices(
  format: Format | undefined,
  choices: TableChoices,
): TableChoices | undefined {
  if (format === 'tsv') return { ...choices, separator: choices.separator ?? 'tab' };
  return format === 'csv' || hasChoice(choices) ? choices : undefined;
}

export function hasChoice(choices: TableChoices): boolean {
  return Object.values(choices).some((choice) => choice !== undefined);
}

/** The table as a whole cannot be read without guessing. */
export class TableError extends Error {
  readonly line: number;

  constructor(line: number, cause: string) {
    super(cause);
    this.line = line;
  }
}
