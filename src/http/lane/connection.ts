import { Buffer } from 'node:buffer';
import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import type { Durability } from '../../store/durability.js';
import type { BodyReader, Dispatcher } from '../dispatcher.js';
import { awaitHeldReply } from '../fastify/responses.js';
import { closeLingering } from '../lingering-close.js';
import type { AdmittedReply, LargeReplies } from '../overload/large-replies.js';
import type { Reply } from '../replies/reply.js';
import type { DisconnectSignal } from '../route.js';
import type { Bridge } from './bridge.js';
import type { FlushQueue } from './flush-queue.js';
import { Handoff } from './handoff.js';
import { HeadParser } from './head.js';
import { HeldReplies } from './held-replies.js';
import { IdleTimer } from './idle-timer.js';
import type { LaneRequest, LaneRoutes } from './recognise.js';
import { ReplyWriter } from './reply-writer.js';
import type { SocketIo } from './socket-io.js';

/** Python and Go send a body just after its head. A slower one is left to Node and its deadlines. */
export const MAX_BODY_WAIT_MS = 250;
/** Reading goes on behind a slow request, so as to notice a disconnect, until this much waits. */
const MAX_BACKLOG_BYTES = 16 * 1024;
/** Node waits this much longer than it announces, so that the client is the first to close. */
const KEEP_ALIVE_GRACE_MS = 1000;

const NOTHING = Buffer.alloc(0);

/** What the connections of one server share. */
export interface Lane {
  server: Server;
  io: SocketIo;
  routes: LaneRoutes;
  dispatcher: Dispatcher;
  largeReplies: LargeReplies;
  flushQueue: FlushQueue;
  durability: Durability | undefined;
  /** Gives Node's HTTP server a connection. */
  attach: (bridge: Bridge) => void;
  record(request: LaneRequest, status: number, durationMs: number): void;
}

/** Owns a socket, and takes its requests one by one: it answers each, or passes it on to Node. */
export class Connection {
  private readonly lane: Lane;
  private readonly socket: Socket;
  private readonly parser = new HeadParser();
  private readonly writer: ReplyWriter;
  private readonly handoff: Handoff;
  private readonly held: HeldReplies | undefined;
  /** The client has closed its side, and held replies keep ours open. */
  private isEndDue = false;
  private readonly idleTimer = new IdleTimer(() => this.onTimeout());
  /** Received and not yet taken. */
  private backlog: Buffer = NOTHING;
  private bodyTimer: NodeJS.Timeout | undefined;
  private isAnswering = false;
  private isPaused = false;
  private hasReceivedData = false;
  private disconnected: AbortController | undefined;

  constructor(lane: Lane, socket: Socket) {
    this.lane = lane;
    this.socket = socket;
    this.writer = new ReplyWriter(socket, lane.io, lane.flushQueue, lane.server.keepAliveTimeout);
    this.handoff = new Handoff(socket, this.parser, lane.attach, () => this.proceed());
    this.held =
      lane.durability &&
      new HeldReplies(
        lane.durability,
        ({ request, reply, startMs }) => this.send(request, reply, startMs),
        () => this.onRelease(),
      );
    lane.io.read(socket, (bytes) => this.receive(bytes));
    socket
      .on('drain', () => this.proceed())
      .on('end', () => this.onEnd())
      .on('error', () => socket.destroy())
      .on('close', () => this.onClose());
    this.idleTimer.start(lane.server.headersTimeout);
  }

  /** No request is under way, and no reply. */
  get isIdle(): boolean {
    const isBusy = this.isAnswering || this.isHolding || this.handoff.current !== undefined;
    return !isBusy && this.backlog.length === 0 && this.writer.isEmpty;
  }

  private get isHolding(): boolean {
    return this.held?.isEmpty === false;
  }

  private receive(bytes: Buffer): void {
    if (!this.hasReceivedData) this.startKeepAlive();
    if (this.backlog.length > 0) {
      this.backlog = Buffer.concat([this.backlog, bytes]);
      return this.proceed();
    }
    const { flushQueue } = this.lane;
    flushQueue.beginRead(this.writer);
    const taken = this.take(bytes);
    flushQueue.endRead();
    if (taken < bytes.length) this.backlog = Buffer.from(bytes.subarray(taken));
    this.applyBackpressure();
  }

  private proceed(): void {
    if (this.socket.destroyed) return;
    this.idleTimer.touch();
    const taken = this.take(this.backlog);
    this.backlog = taken < this.backlog.length ? this.backlog.subarray(taken) : NOTHING;
    this.applyBackpressure();
  }

  /** Takes as much as can be taken now, and tells how much that was. */
  private take(bytes: Buffer): number {
    const { handoff, socket } = this;
    let at = handoff.pass(bytes, 0);
    while (handoff.reclaim() && at < bytes.length) {
      // Whatever follows the last request is dropped.
      if (!socket.writable) return bytes.length;
      if (this.isAnswering || socket.writableNeedDrain || this.mustAwaitHeld()) break;
      const next = this.takeRequest(bytes, at);
      if (next === at) break;
      at = next;
    }
    return at;
  }

  /** While the server closes, the held replies are the connection's last. */
  private mustAwaitHeld(): boolean {
    return this.isHolding && (this.held?.isFull === true || !this.lane.server.listening);
  }

  private takeRequest(bytes: Buffer, start: number): number {
    const head = this.parser.parse(bytes, start);
    const request = head && this.lane.routes.recognise(head);
    if (request === undefined) {
      // Node writes to the same socket, and would overtake them.
      if (this.isHolding) return start;
      this.passOn();
      return this.handoff.pass(bytes, start);
    }
    const bodyStart = start + request.head.byteLength;
    const end = bodyStart + request.bodyBytes;
    if (end > bytes.length) {
      if (!this.isHolding)
        this.bodyTimer ??= setTimeout(() => this.passOnBacklog(), MAX_BODY_WAIT_MS);
      return start;
    }
    this.stopBodyTimer();
    this.answer(request, end > bodyStart ? wholeBody(bytes, bodyStart, end) : undefined);
    return end;
  }

  private answer(request: LaneRequest, body: BodyReader | undefined): void {
    const startMs = performance.now();
    const { route, key, query, head } = request;
    const { disconnect, socket: peer } = this;
    const { headers } = head.block;
    const mark = this.lane.durability?.mark() ?? 0;
    const reply = this.lane.dispatcher.dispatch(
      route,
      { key, query, headers, disconnect, peer },
      body,
    );
    if (!(reply instanceof Promise)) return this.finish(request, reply, startMs, mark);
    this.isAnswering = true;
    void reply.then((late) => {
      this.isAnswering = false;
      this.finish(request, late, startMs, mark);
      this.proceed();
    });
  }

  private finish(request: LaneRequest, answer: Reply, startMs: number, mark: number): void {
    const reply = this.lane.largeReplies.admit(request.route.name, answer);
    if (this.held === undefined) this.send(request, reply, startMs);
    else this.held.add({ request, reply, startMs, cut: this.lane.durability?.cutSince(mark) });
  }

  private onRelease(): void {
    if (this.backlog.length > 0) this.proceed();
    if (!this.isEndDue || this.isHolding) return;
    this.isEndDue = false;
    // Once a request that was just passed on has had its turn.
    setImmediate(() => this.onEnd());
  }

  private send(request: LaneRequest, reply: AdmittedReply, startMs: number): void {
    const nowMs = performance.now();
    this.idleTimer.activeAtMs = nowMs;
    // Counted first, so that whoever has seen the reply also finds it in the metrics.
    this.lane.record(request, reply.status, nowMs - startMs);
    if (!this.socket.writable) return reply.onWritten?.(this.socket);
    // Requests that have run already still get their replies.
    const isClosing = !this.lane.server.listening && !this.isHolding && !this.isAnswering;
    const isLast = request.head.block.asksToClose || isClosing;
    this.writer.add(reply, isLast, nowMs);
    reply.onWritten?.(this.socket);
    if (!isLast) return;
    this.writer.flush();
    if (request.head.block.asksToClose) this.socket.destroySoon();
    else closeLingering(this.socket);
  }

  private passOn(): Bridge {
    this.stopBodyTimer();
    // Node writes to the same socket, and the earlier replies go first.
    this.writer.flush();
    return this.handoff.open();
  }

  private passOnBacklog(): void {
    this.passOn();
    this.proceed();
  }

  private stopBodyTimer(): void {
    if (this.bodyTimer === undefined) return;
    clearTimeout(this.bodyTimer);
    this.bodyTimer = undefined;
  }

  /** Stops reading while the client does not read, Node does not, or too much waits its turn. */
  private applyBackpressure(): void {
    const { socket } = this;
    const bridge = this.handoff.current;
    if (bridge) this.idleTimer.touch();
    const isBehind = this.backlog.length > MAX_BACKLOG_BYTES && this.bodyTimer === undefined;
    const mustPause = isBehind || (bridge ? bridge.isFull : socket.writableNeedDrain);
    if (mustPause) socket.pause();
    else if (this.isPaused) socket.resume();
    this.isPaused = mustPause;
  }

  private startKeepAlive(): void {
    this.hasReceivedData = true;
    this.idleTimer.start(this.lane.server.keepAliveTimeout + KEEP_ALIVE_GRACE_MS);
  }

  private onTimeout(): void {
    const bridge = this.handoff.current;
    if (bridge !== undefined) {
      if (bridge.awaitsTimeout) bridge.emit('timeout');
    } else if (!this.hasReceivedData) {
      this.lane.server.emit('clientError', { code: 'ERR_HTTP_REQUEST_TIMEOUT' }, this.passOn());
    } else if (this.isIdle) {
      this.socket.destroy();
    }
  }

  /** As for Node, a client that has closed its side has left. It still gets the replies that are ready. */
  private onEnd(): void {
    const bridge = this.handoff.current;
    this.isEndDue = this.isHolding;
    if (this.isEndDue || (bridge && awaitHeldReply(bridge, () => this.onEnd()))) return;
    if (!this.socket.destroyed) this.end();
  }

  private end(): void {
    if (this.bodyTimer !== undefined) this.passOnBacklog();
    const bridge = this.handoff.current;
    this.backlog = NOTHING;
    this.writer.flush();
    if (bridge !== undefined) bridge.push(null);
    else this.socket.end();
  }

  private onClose(): void {
    this.stopBodyTimer();
    this.idleTimer.stop();
    this.handoff.destroy();
    this.held?.close();
    this.disconnected?.abort(null);
  }

  private readonly disconnect: DisconnectSignal = () => {
    this.disconnected ??= new AbortController();
    if (!this.socket.writable) this.disconnected.abort(null);
    return this.disconnected.signal;
  };
}

/** A copy, since a store may keep the body past the next read. */
function wholeBody(bytes: Buffer, start: number, end: number): BodyReader {
  const body = Buffer.allocUnsafe(end - start);
  bytes.copy(body, 0, start, end);
  return { collect: () => body, stream: refuseStream };
}

function refuseStream(): never {
  throw new Error('a route that streams its body cannot be on the fast lane');
}
