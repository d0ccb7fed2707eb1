import type { Answer, ExchangeHandler, HttpRequest } from '../client/http/exchange.js';
import { answerDecoded } from './content-codings.js';

/** What the client uses of a dispatcher of undici, the library behind Node's `fetch`. */
export interface Dispatcher {
  dispatch: (request: HttpRequest, reader: ReplyReader) => unknown;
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
class ReplyReader {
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
    const headers = new RawHeaders(this.rawHeaders);
    answerDecoded({ status: this.status, headers, bytes: join(this.chunks) }, this.handler);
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
