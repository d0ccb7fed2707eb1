import { createHistogram, type Histogram } from 'node:perf_hooks';
import autocannon from 'autocannon';
import { formatCount } from '../format.js';
import {
  accessHeaders,
  type Reply,
  REPLY_DEADLINE_SECONDS,
  type Request,
  type Target,
} from './http.js';

export const CONNECTIONS = 64;

/** A request, and what to do with its reply. Throwing fails the scenario. */
export interface Exchange extends Request {
  onReply(reply: Reply): void;
}

/** One connection's behaviour: called once for each request, after the reply to the one before. */
export type Client = () => Exchange;

export interface Load {
  readonly requests: number;
  /** Called once for each connection. */
  newClient(): Client;
}

export interface Traffic {
  readonly requests: number;
  readonly seconds: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly maxMs: number;
}

export interface Observer {
  readonly signal?: AbortSignal;
  readonly onProgress?: (replies: number, requests: number) => void;
}

/** @types/autocannon leaves out these hooks' signatures. */
interface RequestHooks {
  setupRequest(defaults: autocannon.Request): autocannon.Request;
  onResponse(status: number, body: string, context: object, headers: Record<string, string>): void;
}

const IDLE_EXCHANGE: Exchange = { method: 'GET', path: '/healthz', onReply: () => {} };

/** Sends exactly `load.requests` requests, and rejects unless each got a reply that it accepted. */
export async function drive(target: Target, load: Load, observer: Observer = {}): Promise<Traffic> {
  const { signal, onProgress } = observer;
  const latencyMicros = createHistogram();
  let failure: Error | undefined;
  let sent = 0;
  let replies = 0;
  const startedMs = performance.now();
  let lastReplyMs = startedMs;
  const isEnding = (): boolean => failure !== undefined || signal?.aborted === true;

  function hooksFor(client: Client): RequestHooks {
    let exchange = IDLE_EXCHANGE;
    return {
      setupRequest(defaults) {
        // autocannon stops by dropping its connections, and a write dropped in flight could land
        // after the clean-up. So to end early, idle until every write has had its reply.
        exchange = isEnding() ? IDLE_EXCHANGE : client();
        if (exchange !== IDLE_EXCHANGE) sent++;
        const { method, path, body } = exchange;
        const headers = { ...defaults.headers, ...exchange.headers };
        return Object.assign(defaults, { method, path, body, headers });
      },
      onResponse(status, body, _context, headers) {
        if (exchange !== IDLE_EXCHANGE) replies++;
        try {
          exchange.onReply({ status, body, header: (name) => findHeader(headers, name) });
        } catch (cause) {
          failure ??= new Error(`${exchange.method} ${exchange.path}`, { cause });
        }
      },
    };
  }

  await new Promise<void>((resolve, reject) => {
    const options: autocannon.Options = {
      // The types omit the list form, which deals the connections out among the URLs.
      url: target.urls as unknown as string,
      headers: accessHeaders(target),
      connections: Math.min(CONNECTIONS, load.requests),
      // A timed run abandons the requests in flight, and a pipelined one those still queued.
      amount: load.requests,
      pipelining: 1,
      timeout: REPLY_DEADLINE_SECONDS,
      bailout: 1,
      // The end of a run is noticed only at the next sample.
      sampleInt: 20,
      setupClient: (client) =>
        client.setRequests([hooksFor(load.newClient()) as autocannon.Request]),
    };
    const run = autocannon(options, (error: Error | null) => (error ? reject(error) : resolve()));
    run.on('reqError', (cause) => (failure ??= new Error('a connection failed', { cause })));
    run.on('response', (_client, _status, _bytes, elapsedMs) => {
      lastReplyMs = performance.now();
      latencyMicros.record(Math.max(1, Math.round(elapsedMs * 1000)));
      onProgress?.(replies, load.requests);
      if (isEnding() && replies === sent) run.stop();
    });
  });

  signal?.throwIfAborted();
  if (failure) throw failure;
  // When the server closes a connection, autocannon reconnects and reports no error.
  if (replies !== load.requests) {
    const unanswered = formatCount(load.requests - replies);
    throw new Error(`${unanswered} of ${formatCount(load.requests)} requests got no reply`);
  }
  return trafficOf(replies, lastReplyMs - startedMs, latencyMicros);
}

export function trafficOf(requests: number, elapsedMs: number, latencyMicros: Histogram): Traffic {
  return {
    requests,
    seconds: elapsedMs / 1000,
    p50Ms: latencyMicros.percentile(50) / 1000,
    p99Ms: latencyMicros.percentile(99) / 1000,
    maxMs: latencyMicros.max / 1000,
  };
}

function findHeader(headers: Record<string, string>, lowerCaseName: string): string | undefined {
  return Object.entries(headers).find(([name]) => name.toLowerCase() === lowerCaseName)?.[1];
}
