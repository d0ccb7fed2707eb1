/**
 * The requests that the service itself makes, for sinks and loaders. They share a `User-Agent`, the
 * retry of a stale connection (here), proxies (`proxy.ts`) and trusted authorities (`authorities.ts`).
 * They use Node's client, because undici takes a body without a length as whole after a reset.
 */
import http, { type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { addressOf, errorWithCode, openTunnel, type Proxy, proxyFor, startTls } from './proxy.js';

/** Below the five seconds after which many servers close an idle connection. */
const IDLE_MS = 4000;
const PROXY_AUTHENTICATION_REQUIRED = 407;

export interface OutgoingRequest {
  /** The request is sent again if its connection was stale, so a repeat must do no harm. */
  method: 'GET' | 'POST';
  path: string;
  headers: Record<string, string>;
  body?: string;
  signal: AbortSignal;
}

export interface IncomingReply {
  status: number;
  headers: IncomingHttpHeaders;
  /** It ends without an error only if it is whole. */
  body: AsyncIterable<Buffer>;
  /** Closes the connection if the body is still arriving. */
  close(): void;
}

interface Route {
  transport: Proxy['transport'];
  options: https.RequestOptions;
  /** What goes before the path: a proxy is sent the whole URL. */
  origin: string;
  headers: Record<string, string>;
  pool: http.Agent;
  /** Makes a new connection for each request. */
  fresh: http.Agent;
}

interface TunnelOptions {
  tunnelSignal: AbortSignal;
}

/** Sends requests to one server. It follows no redirect, which would carry the credentials. */
export class HttpTarget {
  readonly #url: URL;
  #route: Route | undefined;

  constructor(origin: string) {
    this.#url = new URL(origin);
  }

  /** If this rejects, show only the error's `code`: its message may quote a credential. */
  async send(request: OutgoingRequest): Promise<IncomingReply> {
    const route = (this.#route ??= routeTo(this.#url));
    const response = await this.#exchange(route, route.pool, request);
    const { statusCode: status = 0, headers } = response;
    if (status === PROXY_AUTHENTICATION_REQUIRED && route.origin !== '') {
      response.destroy();
      throw errorWithCode(`status ${status} from the proxy`);
    }
    const close = (): void => void (response.complete ? response.resume() : response.destroy());
    return { status, headers, body: response, close };
  }

  close(): void {
    this.#route?.pool.destroy();
    this.#route?.fresh.destroy();
  }

  #exchange(route: Route, agent: http.Agent, request: OutgoingRequest): Promise<IncomingMessage> {
    const { method, path, body, signal } = request;
    const own = { host: this.#url.host, 'user-agent': 'tallycache' };
    const headers = { ...own, ...route.headers, ...request.headers };
    const options = { ...route.options, agent, method, path: route.origin + path, headers, signal };
    // Node does not pass `signal` on to the agent, so the tunnel gets it under another name.
    Object.assign(options, { tunnelSignal: signal } satisfies TunnelOptions);
    return new Promise((resolve, reject) => {
      let response: IncomingMessage | undefined;
      const outgoing = route.transport.request(options, (incoming) => {
        response = incoming.on('error', () => {});
        watchForReset(response);
        resolve(response);
      });
      outgoing.on('error', (error: NodeJS.ErrnoException) => {
        // Node would end a body without a length as if it were whole.
        if (response && !response.complete) response.destroy(error);
        if (response) return;
        // The server closed an idle connection just as we used it.
        const isStale = outgoing.reusedSocket && ['ECONNRESET', 'EPIPE'].includes(error.code ?? '');
        if (isStale) resolve(this.#exchange(route, route.fresh, request));
        else reject(error);
      });
      outgoing.on('upgrade', (_, socket: Socket) => {
        socket.destroy();
        reject(errorWithCode('status 101'));
      });
      outgoing.end(body);
    });
  }
}

/**
 * A body without a length ends where the connection does. A reset that arrives together with the last
 * bytes is reported as a clean end, but it leaves the socket without a peer.
 */
function watchForReset(response: IncomingMessage): void {
  const { headers, socket } = response;
  if (
    headers['content-length'] !== undefined ||
    /chunked/i.test(headers['transfer-encoding'] ?? '')
  )
    return;
  const check = (): void => {
    const isReset = !response.complete && socket.remoteAddress === undefined;
    if (isReset) response.destroy(errorWithCode('ECONNRESET'));
  };
  socket.prependOnceListener('end', check);
  response.once('close', () => socket.off('end', check));
}

function routeTo(url: URL): Route {
  const proxy = proxyFor(url);
  const isSecure = url.protocol === 'https:';
  const isForwarded = proxy !== undefined && !isSecure;
  const transport = isForwarded ? proxy.transport : isSecure ? https : http;
  const pool = new transport.Agent({ keepAlive: true, timeout: IDLE_MS });
  const fresh = new transport.Agent();
  if (isForwarded) return { ...proxy, origin: url.origin, pool, fresh };

  const options = addressOf(url);
  if (proxy) {
    const authority = `${url.hostname}:${options.port}`;
    const createConnection = (
      { tunnelSignal }: TunnelOptions,
      done: (error: unknown, socket?: Socket) => void,
    ): void =>
      void openTunnel(proxy, authority, tunnelSignal).then(
        (socket) => done(null, startTls(socket, options as ConnectionOptions)),
        done,
      );
    for (const agent of [pool, fresh]) Object.assign(agent, { createConnection });
  }
  return { transport, options, origin: '', headers: {}, pool, fresh };
}
