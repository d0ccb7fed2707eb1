import { MAX_KEY_BYTES } from '../../store/limits.js';
import { DecodeError, decodeSlices } from '../../text/decode.js';
import { contentOf, LineSplitter } from '../../text/lines.js';
import { quote } from '../../text/quote.js';
import { Refusal } from '../problem.js';
import { INT64_FORM, keyFault, parseInt64 } from './kinds.js';

const MAX_LINE_LENGTH = 2 * MAX_KEY_BYTES;

export interface LineIncrement {
  key: string;
  by: bigint;
  line: number;
}

/**
 * Reads `key` or `key<TAB>by` lines a few thousand at a time, so that a long body is never held as
 * objects. Throws a `Refusal` at the first bad line.
 */
export function* readLines(body: Buffer, charset?: string): Generator<LineIncrement[], void> {
  let line = 0;
  try {
    for (const texts of splitLines(decodeSlices(body, charset))) {
      const increments: LineIncrement[] = [];
      for (const text of texts) {
        const increment = readLine(text, ++line);
        if (increment !== undefined) increments.push(increment);
      }
      yield increments;
    }
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    if (error.line === undefined) {
      throw new Refusal('unsupported_media_type', `The body cannot be read: ${error.message}.`);
    }
    const detail = `The body's ${error.message}, or declare its charset in the Content-Type.`;
    throw new Refusal('invalid_line', detail, { fields: { line: error.line } });
  }
}

function* splitLines(slices: Iterable<string>): Generator<string[], void> {
  const splitter = new LineSplitter();
  for (const slice of slices) {
    const lines = splitter.push(slice);
    if (lines.length > 0) yield lines;
    // It will be refused whatever follows, so there is no need to gather the rest of it.
    if (splitter.unfinished.length > MAX_LINE_LENGTH) break;
  }
  if (splitter.unfinished !== '') yield [splitter.unfinished];
}

function readLine(written: string, line: number): LineIncrement | undefined {
  if (written.length > MAX_LINE_LENGTH) {
    throw invalidLine(line, `it is too long; a key has at most ${MAX_KEY_BYTES} bytes`);
  }
  const text = contentOf(written);
  if (text === undefined) return undefined;
  const tab = text.indexOf('\t');
  const key = tab < 0 ? text : text.slice(0, tab);
  const fault = keyFault(key);
  if (fault !== undefined) throw invalidLine(line, `the key ${fault}`);
  const by = tab < 0 ? 1n : parseInt64(text.slice(tab + 1).trim());
  if (by === undefined) {
    const given = quote(text.slice(tab + 1));
    throw invalidLine(line, `"by", after the tab, must be ${INT64_FORM}, not ${given}`);
  }
  return { key, by, line };
}

function invalidLine(line: number, cause: string): Refusal {
  return new Refusal('invalid_line', `On line ${line}, ${cause}.`, { fields: { line } });
}
