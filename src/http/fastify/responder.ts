/**
 * The general transport: reading bodies and writing replies through Node's HTTP server and Fastify,
 * for every request that the fast lane does not answer.
 */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { Durability } from '../../store/durability.js';
import type { Awaitable } from '../../store/store.js';
import type { Monitor, RouteName } from '../context.js';
import { isLingering, lingerIfLast } from '../lingering-close.js';
import type { ConnectionLimiter } from '../overload/connection-limiter.js';
import type { AdmittedReply, LargeReplies } from '../overload/large-replies.js';
import { retryAfter } from '../replies/outcomes.js';
import { problemReply } from '../replies/problem.js';
import { hasLength, type Reply } from '../replies/reply.js';
import { markHeld } from './responses.js';
import { sendStream } from './streams.js';

const MAX_PIPELINED_REQUESTS = 10_000;

const PIPELINE_FULL = problemReply({
  code: 'busy',
  detail: `More than ${MAX_PIPELINED_REQUESTS} requests wait on this connection; read replies first.`,
  headers: retryAfter(1),
});

const HOST_MISSING = problemReply({
  code: 'malformed_request',
  detail: 'An HTTP/1.1 request needs a Host header.',
});

/** Runs each connection's requests in order, writes their replies, and counts them. */
export class Responder {
  /** During shutdown each reply ends its connection, so that none stays open to delay it. */
  private readonly isClosing: () => boolean;
  private readonly monitor: Monitor;
  private readonly limiter: ConnectionLimiter;
  private readonly largeReplies: LargeReplies;
  private readonly durability: Durability | undefined;
  private readonly waitingBySocket = new WeakMap<Socket, { count: number }>();

  constructor(
    monitor: Monitor,
    limiter: ConnectionLimiter,
    largeReplies: LargeReplies,
    durability: Durability | undefined,
    isClosing: () => boolean,
  ) {
    this.isClosing = isClosing;
    this.durability = durability;
    this.monitor = monitor;
    this.limiter = limiter;
    this.largeReplies = largeReplies;
  }

  /** `answer` must neither throw nor reject. */
  respond(route: RouteName, res: ServerResponse, answer: () => Awaitable<Reply>): void {
    // A request behind the last reply never runs, but waits its turn, so that the queue stays bounded.
    const isDropped = isLingering(res.req.socket);
    if (isDropped) res.req.resume();
    // Node hands over pipelined requests at once, so a GET could overtake the PUT before it while
    // that reads its body. A response gets the socket only when the earlier ones are done.
    if (res.socket === null) {
      this.awaitTurn(route, res, answer);
      return;
    }
    if (isDropped) return;
    lingerIfLast(res);
    const startMs = performance.now();
    const refusal = this.limiter.isExcess(res.req.socket)
      ? this.limiter.refusalOf(route)
      : undefined;
    const mark = this.durability?.mark() ?? 0;
    const reply = refusal ?? (lacksHost(res.req) ? HOST_MISSING : answer());
    if (reply instanceof Promise)
      void reply.then((late) => this.finish(route, res, late, startMs, mark));
    else this.finish(route, res, reply, startMs, mark);
  }

  private awaitTurn(route: RouteName, res: ServerResponse, answer: () => Awaitable<Reply>): void {
    const { socket } = res.req;
    const waiting = this.waitingBySocket.get(socket) ?? { count: 0 };
    this.waitingBySocket.set(socket, waiting);
    if (waiting.count >= MAX_PIPELINED_REQUESTS) {
      // Queued replies are what makes Node stop reading from the connection.
      this.send(route, res, PIPELINE_FULL, performance.now());
      return;
    }
    waiting.count++;
    res.once('socket', () => {
      waiting.count--;
      // Node is still in the middle of assigning the socket.
      process.nextTick(() => this.respond(route, res, answer));
    });
  }

  private finish(
    route: RouteName,
    res: ServerResponse,
    answer: Reply,
    startMs: number,
    mark: number,
  ): void {
    const reply = this.largeReplies.admit(route, answer);
    const cut = showsData(route) ? this.durability?.cutSince(mark) : undefined;
    // Nothing can leave on a closed connection, so it needs no place among the waiters.
    if (cut === undefined || res.req.socket.destroyed) return this.send(route, res, reply, startMs);
    const release = (): void => {
      res.off('close', release);
      this.durability?.cancel(release);
      this.send(route, res, reply, startMs);
    };
    markHeld(res);
    res.on('close', release);
    this.durability?.whenDurable(cut, release);
  }

  private send(route: RouteName, res: ServerResponse, reply: AdmittedReply, startMs: number): void {
    const { status, headers, body = '', stream } = reply;
    const { socket } = res.req;
    const lines: string[] = [];
    for (const name in headers) lines.push(name, headers[name]);
    if (hasLength(status) && stream === undefined) {
      lines.push('content-length', String(Buffer.byteLength(body)));
    }
    if (this.isClosing() || this.limiter.isExcess(socket)) lines.push('connection', 'close');
    // Counted first, so that whoever has seen the reply also finds it in the metrics.
    this.monitor.recordRequest(route, status, performance.now() - startMs);
    res.writeHead(status, lines);
    if (stream === undefined) res.end(body);
    else void sendStream(res, stream);
    reply.onWritten?.(socket);
  }
}

/** Only such a reply waits for the disk. Probes and stats must answer while it is stuck, to show that. */
function showsData(route: RouteName): boolean {
  return route.includes(' /v1/') && route !== 'GET /v1/stats';
}

function lacksHost(req: IncomingMessage): boolean {
  return req.headers.host === undefined && req.httpVersion === '1.1';
}
