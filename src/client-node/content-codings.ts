import { promisify } from 'node:util';
import zlib, { brotliDecompress, inflateRaw, unzip } from 'node:zlib';
import type { Answer, ExchangeHandler } from '../client/http/exchange.js';

/** The content codings that `fetch` undoes. A stored value may have any of them. */
const DECODERS = new Map<string, (bytes: Uint8Array) => Promise<Buffer>>([
  ['gzip', promisify(unzip)],
  ['x-gzip', promisify(unzip)],
  // Some servers leave out zlib's header, which has 8 in its first four bits.
  ['deflate', (bytes) => promisify(bytes[0] % 16 === 8 ? unzip : inflateRaw)(bytes)],
  ['br', promisify(brotliDecompress)],
]);
const { zstdDecompress } = zlib as { zstdDecompress?: typeof unzip };
if (zstdDecompress) DECODERS.set('zstd', promisify(zstdDecompress));

/** Gives `handler` the answer with its Content-Encoding undone. */
export function answerDecoded(answer: Answer, handler: ExchangeHandler): void {
  const { status, headers } = answer;
  const encoding = headers.get('content-encoding');
  if (encoding === null || answer.bytes.length === 0) return handler.answered(answer);
  decode(answer.bytes, encoding).then(
    (bytes) => handler.answered({ status, headers, bytes }),
    (error: Error) => handler.failed(error, true),
  );
}

/** As `fetch` does, it leaves the bytes alone if it does not know every coding. */
async function decode(bytes: Uint8Array, encoding: string): Promise<Uint8Array> {
  const decoders = encoding.split(',').map((name) => DECODERS.get(name.trim().toLowerCase()));
  if (decoders.includes(undefined)) return bytes;
  for (const decoder of decoders.reverse()) bytes = (await decoder?.(bytes)) ?? bytes;
  return new Uint8Array(bytes);
}
