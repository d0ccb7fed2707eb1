/**
 * Keys in cells. As in a spreadsheet, an apostrophe in front says "this is text". We write one only
 * where a key would be taken for something else, and drop it only there.
 */
const FORMULA = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/;
const TOTAL =
  /^(?:(?:grand |sub-?)?totals?|sum|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|total (?:général|general|geral|result)|totale|totaal|summa|suma|итого|合計|合计|总计) ?:?$/i;
/** What a spreadsheet makes of a long number, such as an id. */
const ROUNDED_NUMBER = /^\d(?:[.,]\d+)?E\+\d\d$/;
/** How some programs keep a spreadsheet from dropping the zeros of 007. */
const TEXT_FORMULA = /^="([^"]*)"$/;
/** Whatever any program may take for a separator, or would trim. */
const NEEDS_QUOTES = /[",;|\s]/;

export function isTotalLabel(cell: string): boolean {
  return TOTAL.test(cell);
}

export function isRoundedNumber(cell: string): boolean {
  return ROUNDED_NUMBER.test(cell);
}

function needsApostrophe(key: string): boolean {
  const bare = key.replace(/^'+/, '');
  return FORMULA.test(bare) || isTotalLabel(bare) || isRoundedNumber(bare);
}

export function keyOfCell(cell: string): string {
  if (cell.startsWith("'")) return needsApostrophe(cell) ? cell.slice(1) : cell;
  return cell.startsWith('=') ? cell.replace(TEXT_FORMULA, '$1') : cell;
}

/** A row of CSV, with its line break. No text in it becomes a formula. */
export function csvRow(cells: readonly (string | number | bigint | null | undefined)[]): string {
  const written = cells.map((cell) => {
    if (typeof cell !== 'string') return String(cell ?? '');
    return quoted(needsApostrophe(cell) ? `'${cell}` : cell);
  });
  return `${written.join(',')}\n`;
}

/** A column named `sum` is no totals row, so only a formula gets an apostrophe. */
export function csvHeader(names: readonly string[]): string {
  return `${names.map((name) => quoted(FORMULA.test(name) ? `'${name}` : name)).join(',')}\n`;
}

function quoted(text: string): string {
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
