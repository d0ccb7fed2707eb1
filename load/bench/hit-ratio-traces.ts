/** The traces that `bench:hit-ratio` replays: made up here, or read from a file. */
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { MAX_KEY_BYTES } from '../../src/store/bounds.js';
import { decodeText } from '../../src/text/decode.js';

const REQUESTS_PER_ENTRY = 50;
const LOOP_SHARE = 1.25;
const ZIPF = { keysPerEntry: 20, exponent: 0.9, requestsPerEntryBetweenScans: 8 } as const;

/** Synthetic traces for a cache of `entries`. Each is the same every time. */
export const WORKLOADS: Record<string, (entries: number) => string[]> = {
  loop(entries) {
    const keys = Math.ceil(entries * LOOP_SHARE);
    return Array.from({ length: entries * REQUESTS_PER_ENTRY }, (_, at) => `loop:${at % keys}`);
  },

  /** Popular keys, interrupted by runs of one cacheful of keys that never come again. */
  'zipf-scans'(entries) {
    const drawRank = zipf(entries * ZIPF.keysPerEntry);
    const scanFrom = entries * ZIPF.requestsPerEntryBetweenScans;
    return Array.from({ length: entries * REQUESTS_PER_ENTRY }, (_, at) =>
      at % (scanFrom + entries) < scanFrom ? `zipf:${drawRank()}` : `scan:${at}`,
    );
  },
};

/** Inverts the continuous power law, on numbers from a fixed Lehmer generator. */
function zipf(keys: number): () => number {
  const modulus = 2 ** 31 - 1;
  const power = 1 - ZIPF.exponent;
  let state = 1;
  return () => {
    state = (state * 48271) % modulus;
    return Math.floor((1 + (state / modulus) * ((keys + 1) ** power - 1)) ** (1 / power));
  };
}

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
