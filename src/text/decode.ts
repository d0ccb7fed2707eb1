/**
 * Reading what users write, without losing or guessing anything: text in its encodings (here),
 * lines, JSON with exact numbers, durations and sizes.
 */
import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { CARRIAGE_RETURN, LINE_FEED } from './lines.js';
import { quote } from './quote.js';

const SLICE_BYTES = 16 * 1024;
const SNIFF_BYTES = 4096;

/** Bytes that are not text. The message names the cause, and the line if there is one. */
export class DecodeError extends Error {
  readonly line: number | undefined;

  constructor(cause: string, line?: number) {
    super(line === undefined ? cause : `line ${line} ${cause}`);
    this.name = 'DecodeError';
    this.line = line;
  }
}

/**
 * Reads bytes as people save them. A byte-order mark decides the encoding, then the declared
 * `charset`, then the zero bytes that give UTF-16 away; the rest is UTF-8. A code page is never
 * guessed and a bad byte never replaced: both throw a `DecodeError`.
 */
export function decodeText(bytes: Uint8Array, charset?: string): string {
  let text = '';
  for (const slice of utf8Slices(bytes, charset)) text += slice.toString();
  return text;
}

/** `decodeText` as short pieces of UTF-8, each of whole characters. UTF-8 is checked, not copied. */
export function* utf8Slices(bytes: Uint8Array, charset?: string): Generator<Buffer, void> {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const encoding = encodingOf(buffer, charset);
  if (encoding === 'utf-8' && isUtf8(buffer) && !buffer.includes(0)) {
    yield* sliceUtf8(buffer);
    return;
  }
  const decoder = openDecoder(encoding);
  for (let start = 0; start <= buffer.length; start += SLICE_BYTES) {
    const text = decodeRange(decoder, buffer, start, start + SLICE_BYTES);
    if (text === undefined || text.includes('\0')) throw locateFault(buffer, encoding, start);
    yield Buffer.from(text);
  }
}

export function encodingOf(head: Buffer, charset: string | undefined): string {
  return markedEncoding(head) ?? charset ?? sniffEncoding(head);
}

function markedEncoding(bytes: Buffer): string | undefined {
  if (bytes[0] > 0 && bytes[0] < 0x80) return undefined;
  const head = bytes.toString('hex', 0, 4);
  if (head === 'fffe0000' || head === '0000feff') {
    throw new DecodeError('the text is UTF-32, which is not supported; save it as UTF-8');
  }
  if (head.startsWith('efbbbf')) return 'utf-8';
  if (head.startsWith('fffe')) return 'utf-16le';
  return head.startsWith('feff') ? 'utf-16be' : undefined;
}

/**
 * Text holds no NUL, so zero bytes are a sign of UTF-16. It is taken for that if a line break has a
 * zero byte beside it, or if most pairs of bytes have one on the same side.
 */
function sniffEncoding(bytes: Buffer): string {
  const sample = bytes.subarray(0, SNIFF_BYTES);
  if (!sample.includes(0)) return 'utf-8';
  const units = sample.length >> 1;
  const zeros = [0, 0];
  const hasLineBreak = [false, false];
  for (let at = 0; at < 2 * units; at++) {
    if (sample[at] !== 0) continue;
    const partner = sample[at ^ 1];
    zeros[at & 1]++;
    hasLineBreak[at & 1] ||= partner === LINE_FEED || partner === CARRIAGE_RETURN;
  }
  const side = hasLineBreak[0] === hasLineBreak[1] ? zeros[1] > zeros[0] : hasLineBreak[1];
  if (!hasLineBreak[Number(side)] && 2 * zeros[Number(side)] <= units) return 'utf-8';
  return side ? 'utf-16le' : 'utf-16be';
}

function* sliceUtf8(bytes: Buffer): Generator<Buffer, void> {
  const hasMark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  for (let start = hasMark ? 3 : 0; start < bytes.length;) {
    let end = Math.min(start + SLICE_BYTES, bytes.length);
    while (end < bytes.length && (bytes[end] & 0xc0) === 0x80) end++;
    yield bytes.subarray(start, end);
    start = end;
  }
}

export function openDecoder(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch {
    const name = quote(encoding);
    throw new DecodeError(`the charset ${name} is not known; use a name such as windows-1252`);
  }
}

/** Gives `undefined` for bad bytes. A range that reaches past the end closes the stream. */
function decodeRange(
  decoder: TextDecoder,
  bytes: Buffer,
  start: number,
  end: number,
): string | undefined {
  try {
    // Always as a stream: otherwise some Node releases read windows-1252 as Latin-1.
    const text = decoder.decode(bytes.subarray(start, end), { stream: true });
    return end > bytes.length ? text + decoder.decode() : text;
  } catch {
    return undefined;
  }
}

/** A decoder does not say where it failed, so replay it, byte by byte from the slice at fault. */
function locateFault(bytes: Buffer, encoding: string, faultySliceStart: number): DecodeError {
  const decoder = openDecoder(encoding);
  let line = 1;
  let previous = 0;
  for (let start = 0; start <= bytes.length;) {
    const end = start + (start < faultySliceStart ? SLICE_BYTES : 1);
    const text = decodeRange(decoder, bytes, start, end);
    if (text === undefined) break;
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at);
      if (unit === 0) {
        return new DecodeError('holds a NUL, as binary data does; save it as UTF-8 text', line);
      }
      if (unit === CARRIAGE_RETURN || (unit === LINE_FEED && previous !== CARRIAGE_RETURN)) line++;
      previous = unit;
    }
    start = end;
  }
  const name = decoder.encoding.toUpperCase();
  return new DecodeError(`is not valid ${name}; save the text as UTF-8`, line);
}
