import type { Sums } from './groups.js';

/** Where a formula could start. A spreadsheet may also split at semicolons, tabs or line breaks. */
const BEFORE_FORMULA = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])/g;
/** Without it, Excel does not read the file as UTF-8. */
const BYTE_ORDER_MARK = '\ufeff';

export function toCsv({ names, groups }: Pick<Sums, 'names' | 'groups'>): string {
  const rows = [
    [...names.map(textCell), 'count', 'sum'],
    ...groups.map(({ labels, count, sum }) => [...labels.map(textCell), count, sum]),
  ];
  return BYTE_ORDER_MARK + rows.map((cells) => `${cells.join(',')}\r\n`).join('');
}

/** Quotes alone do not stop a spreadsheet from running a formula. An apostrophe does. */
function textCell(text: string): string {
  return `"${text.replace(BEFORE_FORMULA, "'").replaceAll('"', '""')}"`;
}
