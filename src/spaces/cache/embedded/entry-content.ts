import type { Address } from '../../../memory/arena.js';
import { readBytes } from '../../../memory/bytes.js';
import type { CacheEntry } from '../operations.js';

/** A cache value with the headers that describe it. */
export interface Content {
  value: Uint8Array;
  contentType?: string | undefined;
  contentEncoding?: string | undefined;
}

/** Content as a record holds it: a small number for its headers, and the bytes of its tail. */
export interface PackedContent {
  headerCode: number;
  tail: Uint8Array;
}

/** Most values have one of these types and no encoding, and so spend no byte on headers. */
const COMMON_TYPES: readonly (string | undefined)[] = [
  undefined,
  'application/octet-stream',
  'application/x-www-form-urlencoded',
  'application/json',
  'application/json; charset=utf-8',
  'text/plain',
  'text/plain; charset=utf-8',
  'text/plain;charset=UTF-8',
  'text/html',
  'text/html; charset=utf-8',
];
const CODE_BY_TYPE = new Map(COMMON_TYPES.map((type, code) => [type, code]));

export const HEADER_CODE_MASK = 0xf;
/** The tail is two length bytes, the type, the encoding, and then the value. */
const SPELLED_OUT = HEADER_CODE_MASK;
const LENGTH_BYTES = 2;

export function packContent({ value, contentType, contentEncoding }: Content): PackedContent {
  const headerCode = contentEncoding === undefined ? CODE_BY_TYPE.get(contentType) : undefined;
  if (headerCode !== undefined) return { headerCode, tail: value };
  const type = Buffer.from(contentType ?? '', 'latin1');
  const encoding = Buffer.from(contentEncoding ?? '', 'latin1');
  const lengths = Uint8Array.of(type.length, encoding.length);
  return { headerCode: SPELLED_OUT, tail: Buffer.concat([lengths, type, encoding, value]) };
}

export function unpackContent(headerCode: number, tail: Buffer): Pick<CacheEntry, keyof Content> {
  if (headerCode !== SPELLED_OUT) {
    return { value: tail, contentType: COMMON_TYPES[headerCode], contentEncoding: undefined };
  }
  const [typeBytes, encodingBytes] = tail;
  const typeEnd = LENGTH_BYTES + typeBytes;
  const encodingEnd = typeEnd + encodingBytes;
  return {
    value: tail.subarray(encodingEnd),
    contentType: tail.toString('latin1', LENGTH_BYTES, typeEnd) || undefined,
    contentEncoding: tail.toString('latin1', typeEnd, encodingEnd) || undefined,
  };
}

/** How much of the tail at `offset` comes before the value. */
export function headerBytes(
  words: Int32Array,
  record: Address,
  offset: number,
  headerCode: number,
): number {
  if (headerCode !== SPELLED_OUT) return 0;
  const [typeBytes, encodingBytes] = readBytes(words, record, offset, LENGTH_BYTES);
  return LENGTH_BYTES + typeBytes + encodingBytes;
}
