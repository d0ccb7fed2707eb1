/** Nearly any text passes for lines of keys, so this warns of input that looks like another format. */
import { quote } from '../../../text/quote.js';

const SAMPLE_LINES = 100;
const AS_TABLE = 'look like a table, but each is counted as one key; for a table add --format csv';
const ENDS_IN_AMOUNT = /^[^\t]+[,;|] *"?[-+]?\d[\d.,]{0,40}"?[,;]*$/;
const QUOTED = /^"[^\t]*"$/;
const COUNT_FIRST = /^ *\d+ [^\t]+$/;
const JSON_START = /^\s*(?:[[{]\s*$|\{\s*"|\[\s*["{[\d].*\],?$|\[\s*\{)/;
const KEY_ENDS_IN_SPACE = /^[^\t]*[^\t ] +(?:\t|$)/;

/** Gives a function to call with the lines of each piece. It warns at most once in all. */
export function watchForLookalikes(
  warn: (message: string) => void,
): (lines: string[], firstLine: number) => void {
  let hasSampled = false;
  let hasWarned = false;
  return (lines, firstLine) => {
    if (hasWarned) return;
    const sample = hasSampled
      ? []
      : lines.filter((line) => line.trim() !== '').slice(0, SAMPLE_LINES);
    hasSampled ||= sample.length > 0;
    const cause = otherFormat(sample) ?? trailingSpace(lines, firstLine);
    hasWarned = cause !== undefined;
    if (cause) warn(`${cause}. If this is meant, --format lines says so`);
  };
}

function otherFormat(sample: string[]): string | undefined {
  if (sample.length === 0) return undefined;
  const most = (pattern: RegExp): boolean =>
    2 * sample.filter((line) => pattern.test(line)).length >= sample.length;
  if (sample[0].includes('"tallycache-export"')) {
    return 'this is an export, but each line is counted as a key; load it with tallycache import';
  }
  if (JSON_START.test(sample[0])) {
    return 'the lines look like JSON, but each is counted as one key; pick out the keys first, as with jq -r';
  }
  if (sample.every((line) => COUNT_FIRST.test(line))) {
    return 'the lines look like the output of uniq -c, but each number is counted as part of the key; leave out uniq -c';
  }
  const isTable = most(ENDS_IN_AMOUNT) || most(QUOTED) || hasEvenColumns(sample);
  return isTable || /^sep=.$/.test(sample[0]) ? `the lines ${AS_TABLE}` : undefined;
}

function hasEvenColumns(sample: string[]): boolean {
  const unquoted = sample.map((line) => line.replace(/"[^"]*"/g, ''));
  return [',', ';'].some((separator) => {
    const widths = unquoted.map((line) => (line.includes('\t') ? 1 : line.split(separator).length));
    const alike = widths.filter((width) => width > 1 && width === widths.at(-1)).length;
    return alike > 1 && alike >= 0.8 * sample.length;
  });
}

function trailingSpace(lines: string[], firstLine: number): string | undefined {
  const at = lines.findIndex(
    (line) => (line.endsWith(' ') || line.includes(' \t')) && KEY_ENDS_IN_SPACE.test(line),
  );
  if (at < 0) return undefined;
  const key = quote(lines[at].split('\t')[0]);
  return `the key ${key} on line ${firstLine + at} ends in a space, which is counted as part of it; --format tsv trims keys`;
}
