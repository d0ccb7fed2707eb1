/** A loader's value is stored as its origin sent it, which a caller may not be able to read. */
import type { Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import type { BodyReservation } from '../../../http/overload/body-reservation.js';
import { Refusal } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';

const DECODERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

interface Caller {
  headers: { 'accept-encoding'?: string | undefined };
  reservation: BodyReservation;
}

/** Decodes the value in `reply` if the caller does not accept its coding, and we know it. */
export function inAcceptedCoding(
  reply: Reply,
  { value, contentEncoding: coding }: { value: Buffer; contentEncoding?: string | undefined },
  caller: Caller,
  maxBytes: number,
): Reply | Promise<Reply> {
  if (coding === undefined) return reply;
  const headers: Record<string, string> = { ...reply.headers, vary: 'accept-encoding' };
  const codings = namesIn(coding).filter((name) => name !== 'identity');
  const decoders = codings.flatMap((name) => DECODERS.get(name) ?? []);
  const canDecode = reply.status === 200 && decoders.length === codings.length;
  if (!canDecode || accepts(caller.headers['accept-encoding'], codings))
    return { ...reply, headers };
  delete headers['content-encoding'];
  const decoding = decodeContent(value, decoders.reverse(), maxBytes, caller.reservation);
  return decoding.then((body) => ({ status: 200, headers, body }));
}

function namesIn(header: string): string[] {
  return header
    .toLowerCase()
    .replaceAll('x-gzip', 'gzip')
    .split(',')
    .map((name) => name.trim());
}

/** Without the header, any coding will do (RFC 9110, section 12.5.3). */
function accepts(acceptEncoding: string | undefined, codings: string[]): boolean {
  if (acceptEncoding === undefined) return true;
  const weights = new Map(
    namesIn(acceptEncoding).map((item) => [
      item.split(';')[0].trim(),
      Number(/;\s*q=([\d.]+)/.exec(item)?.[1] ?? 1),
    ]),
  );
  return codings.every((coding) => (weights.get(coding) ?? weights.get('*') ?? 0) > 0);
}

async function decodeContent(
  value: Buffer,
  decoders: (() => Transform)[],
  maxBytes: number,
  reservation: BodyReservation,
): Promise<Buffer> {
  for (const decoder of decoders) {
    if (value.length === 0) break;
    const chunks: Buffer[] = [];
    let bytes = 0;
    try {
      for await (const chunk of decoder().end(value) as AsyncIterable<Buffer>) {
        if ((bytes += chunk.length) > maxBytes) throw tooLarge(maxBytes);
        reservation.require(bytes);
        chunks.push(chunk);
      }
    } catch (error) {
      throw error instanceof Refusal ? error : damaged();
    }
    value = Buffer.concat(chunks);
  }
  return value;
}

function damaged(): Refusal {
  return new Refusal(
    'load_failed',
    'The value is not in the Content-Encoding that it names; ask without "Accept-Encoding" to get it as it is.',
  );
}

function tooLarge(maxBytes: number): Refusal {
  return new Refusal(
    'load_too_large',
    `Decoded, the value is past --max-value (${maxBytes} bytes); accept its Content-Encoding instead.`,
  );
}
