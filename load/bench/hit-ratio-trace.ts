import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { MAX_KEY_BYTES } from '../../src/store/bounds.js';
import { decodeText } from '../../src/text/decode.js';

const MAX_TRACE_BYTES = 500 * 2 ** 20;
const GZIP_MAGIC = '1f8b';

/** One key a line, gzip or plain. Blank lines, and spaces around a key, do not count. */
export function readTrace(path: string, charset?: string): string[] {
  try {
    let bytes = readFileSync(path);
    if (bytes.toString('hex', 0, 2) === GZIP_MAGIC) {
      bytes = gunzipSync(bytes, { maxOutputLength: MAX_TRACE_BYTES });
    }
    if (bytes.length > MAX_TRACE_BYTES) throw new Error('it is larger than 500 MiB');
    return keysOf(decodeText(bytes, charset));
  } catch (cause) {
    throw new Error(`cannot read the trace ${path}`, { cause });
  }
}

function keysOf(text: string): string[] {
  const lines = text.split(/\r\n|\r|\n/).map((line) => line.trim());
  const tooLong = lines.findIndex((key) => Buffer.byteLength(key) > MAX_KEY_BYTES);
  if (tooLong >= 0) throw new Error(`line ${tooLong + 1} is over ${MAX_KEY_BYTES} bytes long`);
  const keys = lines.filter((key) => key !== '');
  if (keys.length === 0) throw new Error('it holds no keys');
  return keys;
}
