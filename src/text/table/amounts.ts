/** Whole numbers as a spreadsheet shows them. What could be read in two ways is not read. */
import type { DecimalMark } from './options.js';

const PLAIN = /^[+-]?\d{1,40}$/;
const MAX_LENGTH = 64;
const SIGNED = /^(?:\((.+)\)|[-−](.+)|(.+)-|\+?(.+))$/;
const SCIENTIFIC = /^(\d)(?:[.,](\d+))?e([+-]?\d{1,3})$/i;

/** Groups of three, or of two and a last of three as in India. */
function numberPattern(decimal: string, group: string): RegExp {
  const grouped = `[1-9]\\d{0,2}(?:[${group}'’\\s]\\d{2,3})*[${group}'’\\s]\\d{3}`;
  return new RegExp(`^(\\d+|${grouped})(?:[${decimal}](\\d+))?$`);
}

const PATTERNS = { point: numberPattern('.', ','), comma: numberPattern(',', '.') };

export type AmountFault = 'no_number' | 'fraction' | 'rounded' | 'ambiguous' | 'other_mark';

/** With no `mark`, a number is read only if one of the two can be meant. */
export function readAmount(cell: string, mark?: DecimalMark): bigint | AmountFault {
  if (PLAIN.test(cell)) return BigInt(cell);
  const { sign, digits } = unsigned(cell);
  const marks = marksOf(digits);
  let amount: bigint | AmountFault;
  if (marks.length === 0) amount = readScientific(digits);
  else if (mark) amount = marks.includes(mark) ? readWith(mark, digits) : 'other_mark';
  else amount = marks.length > 1 && /[.,]/.test(digits) ? 'ambiguous' : readWith(marks[0], digits);
  return typeof amount === 'bigint' ? sign * amount : amount;
}

export function isNumber(cell: string): boolean {
  return readAmount(cell) !== 'no_number';
}

/**
 * Finds what marks decimals. An amount such as 700.00 or 1.200.000 settles it. Failing that,
 * the separator is a sign of the
 * region: where the comma marks decimals, spreadsheets separate by semicolons.
 */
export function findDecimalMark(cells: string[], separator: string): DecimalMark | undefined {
  const telling = cells.map((cell) => marksOf(unsigned(cell).digits)).find((m) => m.length === 1);
  if (telling) return telling[0];
  if (!cells.some((cell) => readAmount(cell) === 'ambiguous')) return undefined;
  // A database may give every amount three decimals, after a point in any region.
  const hasPlain = cells.some((cell) => typeof readAmount(cell) === 'bigint');
  const groupsBy = (mark: string): boolean => cells.some((cell) => cell.includes(mark));
  if (separator === ',' && groupsBy(',')) return 'point';
  return separator === ';' && groupsBy('.') && hasPlain ? 'comma' : undefined;
}

function unsigned(cell: string): { sign: bigint; digits: string } {
  if (cell.length > MAX_LENGTH) return { sign: 1n, digits: '' };
  const bare = cell.replace(/^'|^="(.*)"$/, '$1').replace(/\s*\p{Sc}\s*/u, '');
  const [, bracketed, leading, trailing, positive] =
    SIGNED.exec(bare.trim()) ?? ([] as undefined[]);
  const digits = bracketed ?? leading ?? trailing ?? positive ?? '';
  return { sign: positive === undefined ? -1n : 1n, digits: digits.trim() };
}

function marksOf(digits: string): DecimalMark[] {
  return (['point', 'comma'] as const).filter((mark) => PATTERNS[mark].test(digits));
}

function readWith(mark: DecimalMark, digits: string): bigint | AmountFault {
  const [, whole = '', fraction = ''] = PATTERNS[mark].exec(digits) ?? [];
  return /[1-9]/.test(fraction) ? 'fraction' : BigInt(whole.replace(/\D/g, ''));
}

/** A spreadsheet saves 123456789012 as 1.23E+11 or the like, so every digit must be there. */
function readScientific(digits: string): bigint | AmountFault {
  const match = SCIENTIFIC.exec(digits);
  if (!match) return 'no_number';
  const [, first, rest = '', exponent] = match;
  const places = Number(exponent);
  if (places > rest.length) return 'rounded';
  if (places < 0 || /[1-9]/.test(rest.slice(places))) return 'fraction';
  return BigInt(first + rest.slice(0, places));
}
