/** A value is stored with a Content-Type from which it can be read back as what it was. */
import { TallycacheError } from './errors.js';
import { hasLoneSurrogate } from './wire.js';

const JSON_TYPE = /^application\/([^;]+\+)?json\s*(;|$)/i;

export interface Content {
  bytes: Uint8Array;
  contentType: string;
}

/** With a `contentType`, a string is taken to be in that format already. */
export function encode(value: unknown, contentType?: string): Content {
  if (value instanceof ArrayBuffer) return encode(new Uint8Array(value), contentType);
  if (ArrayBuffer.isView(value)) {
    const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    return { bytes, contentType: contentType ?? 'application/octet-stream' };
  }
  // UTF-8 cannot hold half a character, but JSON can.
  const isText = typeof value === 'string' && !hasLoneSurrogate(value);
  return {
    bytes: new TextEncoder().encode(isText ? value : toJson(value)),
    contentType: contentType ?? (isText ? 'text/plain; charset=utf-8' : 'application/json'),
  };
}

/** What is not the text or JSON that it claims to be stays bytes. */
export function decode({ bytes, contentType }: Content): unknown {
  const isJson = JSON_TYPE.test(contentType);
  if (!isJson && !/^text\//i.test(contentType)) return bytes;
  try {
    const text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: !isJson }).decode(bytes);
    return isJson ? JSON.parse(text) : text;
  } catch {
    return bytes;
  }
}

function toJson(value: unknown): string {
  let cause: unknown;
  try {
    const json = JSON.stringify(value) as string | undefined;
    if (json !== undefined) return json;
  } catch (error) {
    cause = error;
  }
  const rule = 'A value must be a string, bytes, or something that JSON.stringify can write.';
  throw new TallycacheError('invalid_argument', rule, { cause });
}
