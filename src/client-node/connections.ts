/** Connections for a client that has the `ca` option. */
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { invalid } from '../client/errors.js';
import type { HttpRequest } from '../client/http/exchange.js';
import type { ClientOptions } from '../client/index.js';
import { type Dispatcher, globalDispatcher, type ReplyReader } from './undici-exchange.js';

/** Less than servers commonly allow, so that none closes a connection just as a request leaves. */
const IDLE_MS = 4000;
const CONNECT_MS = 10_000;

/** A pool that trusts its own certificate authorities, which Node's `fetch` has no option for. */
class Connections implements Dispatcher {
  /**
   * What calls use: an undici agent, which costs about half as much, if its class is at hand.
   * Otherwise it is this pool.
   */
  readonly dispatcher: Dispatcher;
  private readonly agent: https.Agent;

  constructor(ca: string) {
    this.agent = new https.Agent({ ca, keepAlive: true, timeout: IDLE_MS });
    const Agent = globalDispatcher()?.constructor as
      (new (options: object) => Dispatcher) | undefined;
    this.dispatcher = Agent?.name === 'Agent' ? new Agent({ connect: { ca } }) : this;
  }

  dispatch({ method, origin, path, headers, body }: HttpRequest, reader: ReplyReader): void {
    const request = this.open(origin, { method, path, headers });
    let hasFailed = false;
    // The request and its reply may both report one failure.
    const fail = (error: Error): void => {
      if (!hasFailed) reader.onError(error);
      hasFailed = true;
    };
    request.on('error', fail).on('response', (reply) => {
      const rawHeaders = reply.rawHeaders.map((text) => Buffer.from(text, 'latin1'));
      reader.onHeaders(reply.statusCode ?? 0, rawHeaders);
      reply.on('data', (chunk: Buffer) => reader.onData(chunk));
      reply.on('error', fail).on('end', () => reader.onComplete());
    });
    // Nothing is written before the handshake is done, so a failure until then has sent nothing.
    const send = (): void => {
      request.setTimeout(0).off('timeout', giveUp);
      reader.onConnect(() => request.destroy());
      // With a body of text, Node would write the headers as UTF-8 too.
      if (!request.destroyed) request.end(typeof body === 'string' ? Buffer.from(body) : body);
    };
    const giveUp = (): void =>
      void request.destroy(new Error(`no connection within ${CONNECT_MS} ms`));
    request.on('timeout', giveUp).on('socket', (socket) => {
      if (request.reusedSocket) return send();
      socket.setTimeout(CONNECT_MS);
      socket.once('encrypted' in socket ? 'secureConnect' : 'connect', send);
    });
  }

  /** As much of `fetch` as an export needs: a GET whose reply is a stream. */
  readonly get = async (
    url: string,
    init: { headers: Headers; signal: AbortSignal },
  ): Promise<Response> => {
    const options = { headers: Object.fromEntries(init.headers), signal: init.signal };
    const request = this.open(url, options).end();
    const [reply] = (await once(request, 'response')) as [IncomingMessage];
    // From here on the reply reports a failure too.
    request.on('error', () => {});
    const headers = reply.headers as Record<string, string>;
    return new Response(Readable.toWeb(reply), { status: reply.statusCode, headers });
  };

  private open(url: string, options: http.RequestOptions): ClientRequest {
    if (url.startsWith('http:')) return http.request(url, options);
    return https.request(url, { ...options, agent: this.agent });
  }
}

const MAX_POOLS = 16;

/** Clients that trust the same authorities share a pool, so that many clients need few pools. */
const pools = new Map<string, Connections>();

export function connectionsTrusting(ca: NonNullable<ClientOptions['ca']>): Connections {
  const decoder = new TextDecoder();
  let pem: string;
  try {
    pem = [ca]
      .flat()
      .map((it) => (typeof it === 'string' ? it : decoder.decode(it)))
      .join('\n');
    // Node skips what it cannot parse, and would then blame the server's certificate.
    if (!pools.has(pem)) new X509Certificate(pem);
  } catch {
    throw invalid('ca', "certificates in PEM form, not a file's name");
  }
  const pool = pools.get(pem) ?? new Connections(pem);
  if (pools.size === MAX_POOLS) pools.clear();
  pools.set(pem, pool);
  return pool;
}
