import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { Awaitable } from '../../store/store.js';
import { quote } from '../../text/quote.js';
import { Refusal } from '../problem.js';
import type { BodyRule } from '../route.js';

const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)/i;
const gunzipAsync = promisify(gunzip);

export function charsetOf(contentType = ''): string | undefined {
  return CHARSET.exec(contentType)?.[1].toLowerCase();
}

export function tooLarge(holds: BodyRule['holds'], maxBytes: number): Refusal {
  const detail =
    holds === 'value'
      ? `The value is larger than ${maxBytes} bytes; store less, or raise --max-value.`
      : `The body is larger than ${maxBytes} bytes, uncompressed; send less in one request.`;
  return new Refusal('too_large', detail);
}

/** No text starts with gzip's two magic bytes, so a .gz file works without the header too. */
export function decompress(
  body: Buffer,
  contentEncoding: string | undefined,
  maxBytes: number,
): Awaitable<Buffer> {
  const coding = contentEncoding?.toLowerCase() || 'identity';
  if (coding === 'gzip' || coding === 'x-gzip') return inflate(body, maxBytes);
  if (coding === 'identity') {
    return body[0] === 0x1f && body[1] === 0x8b ? inflate(body, maxBytes) : body;
  }
  throw new Refusal(
    'unsupported_media_type',
    `The Content-Encoding ${quote(coding)} is not supported; use gzip or none.`,
    { headers: { 'accept-encoding': 'gzip' } },
  );
}

async function inflate(body: Buffer, maxBytes: number): Promise<Buffer> {
  try {
    return await gunzipAsync(body, { maxOutputLength: maxBytes });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge('text', maxBytes);
    throw new Refusal('invalid_body', `The body is not whole, valid gzip: ${message}.`);
  }
}
