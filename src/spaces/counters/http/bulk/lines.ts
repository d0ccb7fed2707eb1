import { ofFixedLength } from '../../../../http/input/body-buffer.js';
import { INT64_FORM, keyFault, parseInt64 } from '../../../../http/input/kinds.js';
import { Refusal } from '../../../../http/replies/problem.js';
import { MAX_KEY_BYTES } from '../../../../store/bounds.js';
import type { BulkIncrement } from '../../../../store/operations.js';
import { DecodeError, utf8Slices } from '../../../../text/decode.js';
import { CARRIAGE_RETURN, contentOf, LINE_FEED, wholeLines } from '../../../../text/lines.js';
import { quote } from '../../../../text/quote.js';

const MAX_LINE_LENGTH = 2 * MAX_KEY_BYTES;
/** A UTF-16 unit takes at most three bytes. */
const MAX_LINE_BYTES = 3 * MAX_LINE_LENGTH;
/** A double holds this many exactly. */
const MAX_PLAIN_DIGITS = 15;

const TAB = 0x09;
const SPACE = 0x20;
const DOT = 0x2e;
const ZERO = 0x30;
const FIRST_BYTE_OF_MARK = 0xef;

export interface LineIncrement extends BulkIncrement {
  line: number;
}

/**
 * Reads `key` or `key<TAB>by` lines a few thousand at a time, so that a long body is never held as
 * objects. Throws a `Refusal` that names a bad line.
 */
export function* readLines(body: Buffer, charset?: string): Generator<LineIncrement[], void> {
  let line = 0;
  try {
    for (const slice of wholeLines(utf8Slices(body, charset), MAX_LINE_BYTES)) {
      const increments: LineIncrement[] = [];
      line = readSlice(ofFixedLength(slice), line, increments);
      yield increments;
    }
  } catch (error) {
    throw refusalOfText(error);
  }
}

/** Words a `DecodeError` as a refusal. Any other error is given back as it is. */
export function refusalOfText(error: unknown): unknown {
  if (!(error instanceof DecodeError)) return error;
  if (error.line === undefined) {
    return new Refusal('unsupported_media_type', `The body cannot be read: ${error.message}.`);
  }
  const detail = `The body's ${error.message}, or declare its charset in the Content-Type.`;
  return new Refusal('invalid_line', detail, { fields: { line: error.line } });
}

/** Nearly every line is plain enough to be read without decoding it. `readLine` has the rules. */
function readSlice(bytes: Buffer, linesBefore: number, increments: LineIncrement[]): number {
  let line = linesBefore;
  for (let start = 0; start < bytes.length;) {
    let keyEnd = start;
    while (keyEnd < bytes.length && bytes[keyEnd] > CARRIAGE_RETURN) keyEnd++;
    let end = keyEnd;
    while (end < bytes.length && bytes[end] !== LINE_FEED && bytes[end] !== CARRIAGE_RETURN) end++;
    line++;

    const by = isPlainKey(bytes, start, keyEnd) ? plainAmount(bytes, keyEnd, end) : undefined;
    if (by !== undefined) increments.push({ bytes, keyStart: start, keyEnd, by, line });
    else if (end > start) readLine(bytes, start, end, line, increments);
    const isCrlf =
      end + 1 < bytes.length && bytes[end] === CARRIAGE_RETURN && bytes[end + 1] === LINE_FEED;
    start = end + (isCrlf ? 2 : 1);
  }
  return line;
}

/** By its first byte it is not blank, "." or "..", and has no byte-order mark. */
function isPlainKey(bytes: Buffer, start: number, end: number): boolean {
  if (end === start || end - start > MAX_KEY_BYTES) return false;
  const first = bytes[start];
  return first !== SPACE && first !== DOT && first !== FIRST_BYTE_OF_MARK;
}

/** What follows a key, if that is nothing, or a tab and a few digits. */
function plainAmount(bytes: Buffer, start: number, end: number): bigint | undefined {
  if (start === end) return 1n;
  const digits = end - start - 1;
  if (bytes[start] !== TAB || digits === 0 || digits > MAX_PLAIN_DIGITS) return undefined;
  let amount = 0;
  for (let at = start + 1; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    amount = amount * 10 + digit;
  }
  return BigInt(amount);
}

function readLine(
  bytes: Buffer,
  start: number,
  end: number,
  line: number,
  increments: LineIncrement[],
): void {
  const written = bytes.toString('utf8', start, end);
  if (written.length > MAX_LINE_LENGTH) {
    throw invalidLine(line, `it is too long; a key has at most ${MAX_KEY_BYTES} bytes`);
  }
  const text = contentOf(written);
  if (text === undefined) return;
  const tab = text.indexOf('\t');
  const key = tab < 0 ? text : text.slice(0, tab);
  const fault = keyFault(key);
  if (fault !== undefined) throw invalidLine(line, `the key ${fault}`);
  const by = tab < 0 ? 1n : parseInt64(text.slice(tab + 1).trim());
  if (by === undefined) {
    const given = quote(text.slice(tab + 1));
    throw invalidLine(line, `"by", after the tab, must be ${INT64_FORM}, not ${given}`);
  }
  const keyStart = end - Buffer.byteLength(text);
  increments.push({ bytes, keyStart, keyEnd: keyStart + Buffer.byteLength(key), by, line });
}

export function invalidLine(line: number, cause: string): Refusal {
  return new Refusal('invalid_line', `On line ${line}, ${cause}.`, { fields: { line } });
}
