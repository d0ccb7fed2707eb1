/** A value is stored with a Content-Type from which it can be read back as what it was. */
import type { WireResult } from '../batching/operation.js';
import { TallycacheError } from '../errors.js';
import { fromBase64, hasLoneSurrogate, isArrayBuffer, type Query, toBase64 } from '../http/wire.js';
import { findLoss, type Spelled } from './json-loss.js';

export const JSON_TYPE = /^application\/([^;]+\+)?json\s*(;|$)/i;
const PLAIN_TEXT = 'text/plain; charset=utf-8';
const TEXT_TYPE = /^text\//i;

const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)"?/i;
const UTF_8 = /^utf-?8$/i;
const UNLIKE_ASCII = /utf-?(16|32)|ucs|unicode|2022/i;
const ASCII = /^[^\u0080-\uffff]*$/;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export interface Content {
  bytes: Uint8Array;
  contentType: string;
}

/** A value as it is sent. Text stays text until then, since a batch carries it as such. */
export interface Encoded {
  body: string | Uint8Array;
  contentType: string;
}

/** With a `contentType`, a string is taken to be in that format already. */
export function encode(value: unknown, contentType?: string): Encoded {
  if (isArrayBuffer(value)) return encode(new Uint8Array(value), contentType);
  if (ArrayBuffer.isView(value)) {
    // A copy, since the caller may use its buffer again before the request has left.
    const body = new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
    return { body, contentType: contentType ?? 'application/octet-stream' };
  }
  // UTF-8 cannot hold half a character, but JSON can.
  const isText = typeof value === 'string' && !hasLoneSurrogate(value);
  const body = isText ? value : toJson(value);
  const type = contentType ?? (isText ? PLAIN_TEXT : 'application/json');
  return { body, contentType: typeFor(body, type) };
}

/** Text is sent as UTF-8, so another charset stays only where it gives the same bytes. */
function typeFor(text: string, contentType: string): string {
  return contentType.replace(CHARSET, (whole, name: string) => {
    const isSame = UTF_8.test(name) || (!UNLIKE_ASCII.test(name) && ASCII.test(text));
    return isSame ? whole : '; charset=utf-8';
  });
}

/** Gives the bytes themselves if they are not the text or JSON that their type says. */
export function decode({ body, contentType }: Encoded): unknown {
  if (contentType === PLAIN_TEXT && typeof body === 'string') return body;
  const isJson = JSON_TYPE.test(contentType);
  if (!isJson && !TEXT_TYPE.test(contentType)) return bytesOf(body);
  try {
    return isJson ? JSON.parse(jsonTextOf(body, contentType)) : textOf(body, contentType);
  } catch {
    return bytesOf(body);
  }
}

export function jsonTextOf(body: string | Uint8Array, contentType: string): string {
  const text = textOf(body, contentType);
  return text.startsWith('\ufeff') ? text.slice(1) : text;
}

/** Throws for bytes that are not text in the type's charset. */
function textOf(body: string | Uint8Array, contentType: string): string {
  const charset = CHARSET.exec(contentType)?.[1] ?? 'utf-8';
  if (UTF_8.test(charset)) return typeof body === 'string' ? body : decoder.decode(body);
  const bytes = bytesOf(body);
  // Released clients stored UTF-8 whatever charset the type named, so UTF-8 is tried first.
  // Text that really is in another charset is almost never valid UTF-8.
  if (!UNLIKE_ASCII.test(charset)) {
    try {
      return decoder.decode(bytes);
    } catch {
      // It is not UTF-8, so it is in the charset that its type names.
    }
  }
  const isBigEndian = /^utf-?16$/i.test(charset) && (bytes[0] === 0xfe || bytes[0] === 0);
  const own = new TextDecoder(isBigEndian ? 'utf-16be' : charset, { fatal: true });
  // Unless it streams, Node 20 reads Windows-1252 as Latin-1.
  return own.decode(bytes, { stream: true }) + own.decode();
}

export function bytesOf(body: string | Uint8Array): Uint8Array {
  return typeof body === 'string' ? encoder.encode(body) : body;
}

/** The fields that hold a value in an op of a batch. */
export function valueFields(body: string | Uint8Array): Query {
  return typeof body === 'string' ? { value: body } : { valueBase64: toBase64(body) };
}

/** The reverse, for a result. */
export function bodyOf({ value, valueBase64 }: WireResult): string | Uint8Array {
  return valueBase64 === undefined ? (value as string) : fromBase64(valueBase64);
}

export function toJson(
  value: unknown,
  replacer?: (name: string, field: unknown) => unknown,
  spelled?: Spelled,
): string {
  const loss = findLoss(value, spelled);
  if (loss) {
    const rule = `${loss.path} is ${loss.what}, which JSON cannot hold; turn it into plain data first.`;
    throw new TallycacheError('invalid_argument', rule);
  }
  let cause: unknown;
  try {
    const json = JSON.stringify(value, replacer) as string | undefined;
    if (json !== undefined) return json;
  } catch (error) {
    if (error instanceof TallycacheError) throw error;
    cause = error;
  }
  const rule = 'A value must be a string, bytes, or something that JSON.stringify can write.';
  throw new TallycacheError('invalid_argument', rule, { cause });
}
