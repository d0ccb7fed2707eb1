import { promisify } from 'node:util';
import zlib, { brotliDecompress, inflateRaw, unzip } from 'node:zlib';
import type { Answer, ExchangeHandler, HttpRequest } from '../client/http/exchange.js';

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

/** What the client uses of a dispatcher of undici, the library behind Node's `fetch`. */
export interface Dispatcher {
  dispatch(request: HttpRequest, reader: ReplyReader): unknown;
}

/** Where every copy of undici keeps the dispatcher that takes our kind of handler. */
const GLOBAL_DISPATCHER = Symbol.for('undici.globalDispatcher.1');

/**
 * The dispatcher that `fetch` uses. So clients share one pool, whose idle connections keep no
 * process alive, and a proxy or a mock that is set there applies. Importing undici to ask would put
 * that copy's own dispatcher there. In a sandbox, such as Jest's, there may be none.
 */
export function globalDispatcher(): Dispatcher | undefined {
  const globals = globalThis as { [GLOBAL_DISPATCHER]?: Dispatcher };
  // Node makes its dispatcher at the first use of anything that belongs to `fetch`.
  if (globals[GLOBAL_DISPATCHER] === undefined) void globalThis.Headers;
  return globals[GLOBAL_DISPATCHER];
}

/** With `dispatcher` bound, this is an `Exchange`. */
export function exchangeThrough(
  dispatcher: Dispatcher,
  { method, origin, path, headers, body }: HttpRequest,
  handler: ExchangeHandler,
): () => void {
  const reader = new ReplyReader(handler);
  // The client keeps its own time-outs.
  const options = { method, origin, path, headers, body, headersTimeout: 0, bodyTimeout: 0 };
  try {
    dispatcher.dispatch(options, reader);
  } catch (error) {
    reader.onError(error as Error);
  }
  return () => reader.cancel();
}

/** undici has two interfaces for handlers. This is the older one, which Node 20 knows too. */
export class ReplyReader {
  private readonly handler: ExchangeHandler;
  private readonly chunks: Buffer[] = [];
  private abort: (() => void) | undefined;
  private isCancelled = false;
  private status = 0;
  private rawHeaders: Buffer[] = [];

  constructor(handler: ExchangeHandler) {
    this.handler = handler;
  }

  cancel(): void {
    this.isCancelled = true;
    this.abort?.();
  }

  /** Called once there is a connection, just before the request is written. */
  onConnect(abort: () => void): void {
    this.abort = abort;
    if (this.isCancelled || this.handler.isLate?.()) abort();
  }

  onHeaders(status: number, rawHeaders: Buffer[]): boolean {
    this.status = status;
    this.rawHeaders = rawHeaders;
    return true;
  }

  onData(chunk: Buffer): boolean {
    this.chunks.push(chunk);
    return true;
  }

  onComplete(): void {
    const { status, handler } = this;
    const headers = new RawHeaders(this.rawHeaders);
    const bytes = join(this.chunks);
    const encoding = bytes.length === 0 ? null : headers.get('content-encoding');
    if (encoding === null) return handler.answered({ status, headers, bytes });
    decode(bytes, encoding).then(
      (decoded) => handler.answered({ status, headers, bytes: decoded }),
      (error: Error) => handler.failed(error, true),
    );
  }

  onError(error: Error): void {
    this.handler.failed(error, this.abort !== undefined);
  }
}

/** A call reads one or two headers, so none is turned into text before it is asked for. */
class RawHeaders implements Readonly<Answer['headers']> {
  private readonly raw: Buffer[];

  constructor(raw: Buffer[]) {
    this.raw = raw;
  }

  /** `name` is in lower case. */
  get(name: string): string | null {
    const { raw } = this;
    let value: string | null = null;
    for (let at = 0; at < raw.length; at += 2) {
      if (raw[at].length !== name.length || raw[at].toString('latin1').toLowerCase() !== name)
        continue;
      value = (value === null ? '' : `${value}, `) + raw[at + 1].toString('latin1');
    }
    return value;
  }
}

/** Always a copy, and no `Buffer`: a chunk is a view of what else the socket read. */
function join(chunks: readonly Uint8Array[]): Uint8Array {
  const bytes = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  return bytes;
}

/** As `fetch` does, it leaves the bytes alone if it does not know every coding. */
async function decode(bytes: Uint8Array, encoding: string): Promise<Uint8Array> {
  const decoders = encoding.split(',').map((name) => DECODERS.get(name.trim().toLowerCase()));
  if (decoders.includes(undefined)) return bytes;
  for (const decoder of decoders.reverse()) bytes = (await decoder?.(bytes)) ?? bytes;
  return join([bytes]);
}
