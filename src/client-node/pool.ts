/** The client's own kept-alive HTTP/1.1 connections. */
import { isIP } from 'node:net';
import type { Exchange, ExchangeHandler, HttpRequest } from '../client/http/exchange.js';
import { Connection, type ConnectionOwner, type Job, tooLate } from './connection.js';
import { FIELD_LINE } from './reply-head.js';

/** High, since a call that waits for a lease or a limit holds its connection. More calls queue. */
const MAX_CONNECTIONS = 4096;
const MAX_IDLE_CONNECTIONS = 256;
const MAX_SHARED_POOLS = 64;

const PATH = /^\/[!-~\x80-\xff]*$/;

/** Clients share a pool, so that even a program that makes a client for each call needs few sockets. */
const pools = new Map<string, Pool>();

/** For one client, whose requests all have one origin. Without `ca`, Node's authorities are trusted. */
export function exchangeOnSockets(ca: string | undefined): Exchange {
  let pool: Pool | undefined;
  return (request, handler) => (pool ??= sharedPool(request.origin, ca)).exchange(request, handler);
}

function sharedPool(origin: string, ca: string | undefined): Pool {
  const key = `${origin} ${ca}`;
  const pool = pools.get(key) ?? new Pool(origin, ca);
  if (pools.size === MAX_SHARED_POOLS) pools.clear();
  pools.set(key, pool);
  return pool;
}

export class Pool implements ConnectionOwner {
  readonly target: ConnectionOwner['target'];
  private readonly host: string;
  private readonly maxConnections: number;
  /** The last one is used first, so that those which a burst left behind run out. */
  private readonly idle: Connection[] = [];
  private readonly waiting = new Set<Job>();
  private connections = 0;
  /** So many requests get a new connection, even if one is idle. */
  private replacementsDue = 0;
  private lastHeaders: HttpRequest['headers'] | undefined;
  private lastLines = '';

  constructor(origin: string, ca?: string, maxConnections = MAX_CONNECTIONS) {
    const url = new URL(origin);
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const servername = isIP(host) ? undefined : host;
    this.target =
      url.protocol === 'https:'
        ? { host, port: Number(url.port || 443), servername, ca, ALPNProtocols: ['http/1.1'] }
        : { host, port: Number(url.port || 80) };
    this.host = url.host;
    this.maxConnections = maxConnections;
  }

  exchange(request: HttpRequest, handler: ExchangeHandler): () => void {
    let head: string;
    try {
      head = this.headOf(request);
    } catch (error) {
      handler.failed(error as Error, false);
      return () => {};
    }
    const job: Job = { head, body: request.body, handler, connection: undefined };
    this.start(job);
    return () => {
      this.waiting.delete(job);
      job.connection?.cutOff();
    };
  }

  onIdle(connection: Connection): void {
    if (this.idle.push(connection) > MAX_IDLE_CONNECTIONS) this.idle[0].close();
    if (this.waiting.size > 0) this.startWaiting();
  }

  /** A firewall may have forgotten the idle connections too, and each would use up a retry. */
  onUnanswered(): void {
    this.replacementsDue = Math.min(this.replacementsDue + 1, this.idle.length);
  }

  onClosed(connection: Connection): void {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
    this.connections--;
    this.startWaiting();
  }

  private get hasRoom(): boolean {
    return this.idle.length > 0 || this.connections < this.maxConnections;
  }

  private startWaiting(): void {
    for (const job of this.waiting) {
      if (!this.hasRoom) return;
      this.waiting.delete(job);
      this.start(job);
    }
  }

  private start(job: Job): void {
    if (job.handler.isLate?.()) return job.handler.failed(tooLate(), false);
    while (this.idle.at(-1)?.isStale) this.idle.pop()?.close();
    if (!this.hasRoom) return void this.waiting.add(job);
    const isReplacement = this.replacementsDue > 0 && this.connections < this.maxConnections;
    if (isReplacement) this.replacementsDue--;
    let connection = isReplacement ? undefined : this.idle.pop();
    if (connection === undefined) {
      try {
        connection = new Connection(this);
      } catch (error) {
        return job.handler.failed(error as Error, false);
      }
      this.connections++;
    }
    connection.start(job);
  }

  private headOf({ method, path, headers, body }: HttpRequest): string {
    if (!PATH.test(path)) throw invalidRequest('the path');
    if (headers !== this.lastHeaders) {
      this.lastLines = ` HTTP/1.1\r\nhost: ${this.host}\r\n${linesOf(headers)}`;
      this.lastHeaders = headers;
    }
    const start = `${method} ${path}${this.lastLines}`;
    if (body !== undefined) return `${start}content-length: ${Buffer.byteLength(body)}\r\n\r\n`;
    // Proxies refuse the other methods without a length.
    return start + (method === 'GET' || method === 'DELETE' ? '\r\n' : 'content-length: 0\r\n\r\n');
  }
}

function linesOf(headers: HttpRequest['headers']): string {
  let lines = '';
  for (const name of Object.keys(headers)) {
    const line = `${name}: ${headers[name]}`;
    if (!FIELD_LINE.test(line)) throw invalidRequest('a header');
    lines += `${line}\r\n`;
  }
  return lines;
}

/** `connectionError` knows a fault of this program by that name. */
function invalidRequest(part: string): Error {
  const error = new Error(`${part} has a character that HTTP does not allow`);
  return Object.assign(error, { name: 'InvalidRequest' });
}
