import type { IncomingMessage, ServerResponse } from 'node:http';
import type { BodyReader } from '../dispatcher.js';
import { Refusal } from '../problem.js';
import { streamBody } from './streams.js';

/** Gives `undefined` for a request without a body. */
export function bodyReader(req: IncomingMessage, res: ServerResponse): BodyReader | undefined {
  const { 'content-length': length = '0', 'transfer-encoding': chunked, expect } = req.headers;
  if (length === '0' && chunked === undefined) return undefined;
  // Only on demand, so that a client which asks first never sends a body that we would refuse.
  const invite = (): void => {
    if (expect !== undefined && req.httpVersion === '1.1') res.writeContinue();
  };
  return {
    collect(maxBytes, refusal) {
      invite();
      return collect(req, chunked === undefined ? Number(length) : maxBytes, refusal);
    },
    stream() {
      invite();
      return streamBody(req);
    },
  };
}

/**
 * Copies into one buffer that doubles. A list of chunks would cost an object per byte sent singly,
 * and a buffer of the declared length would let a header alone claim the memory.
 */
function collect(req: IncomingMessage, maxBytes: number, refusal: () => Refusal): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let buffer: Buffer | undefined;
    let length = 0;
    const append = (chunk: Buffer): void => {
      const needed = length + chunk.length;
      if (needed > maxBytes) {
        // The rest is read and dropped: closing now could reset the connection ahead of the reply.
        req.off('data', append);
        buffer = undefined;
        reject(refusal());
        return;
      }
      if (buffer === undefined) {
        buffer = chunk;
      } else {
        if (needed > buffer.length) {
          const grown = Buffer.allocUnsafe(Math.min(2 * needed, maxBytes));
          buffer.copy(grown, 0, 0, length);
          buffer = grown;
        }
        chunk.copy(buffer, length);
      }
      length = needed;
    };
    req.on('data', append);
    req.on('end', () => resolve(buffer?.subarray(0, length) ?? Buffer.alloc(0)));
    req.on('error', () => reject(new Refusal('invalid_body', 'The body was cut short.')));
  });
}
