import net, { type Socket } from 'node:net';
import tls from 'node:tls';
import type { ExchangeHandler, HttpRequest } from '../client/http/exchange.js';
import { answerDecoded } from './content-codings.js';
import { type Reply, ReplyParser } from './reply-parser.js';

const CONNECT_MS = 10_000;
/** As in `Timeout`, a stall of the event loop uses up at most one of them. */
const CONNECT_STEPS = 10;
/** Less than servers commonly allow, so that none closes a connection just as a request leaves. */
const IDLE_MS = 4000;
/** Whatever the server announces, a load balancer on the way may allow only a minute. */
const MAX_IDLE_MS = 30_000;
const PROBE_AFTER_MS = 60_000;

/** All sockets read into this, which spares each read a stream and a buffer of its own. */
let readBuffer: Buffer | undefined;

/** A request, from when it is made until it is answered, fails or is cut off. */
export interface Job {
  readonly head: string;
  readonly body: HttpRequest['body'];
  readonly handler: ExchangeHandler;
  connection: Connection | undefined;
}

export interface ConnectionOwner {
  /** With `ALPNProtocols`, the connection is over TLS. */
  readonly target: tls.ConnectionOptions & { port: number };
  onIdle(connection: Connection): void;
  /** A request was sent, and its connection is about to close without the reply. */
  onUnanswered(): void;
  onClosed(connection: Connection): void;
}

/** Carries one request at a time, and is closed at anything that could put a reply out of step. */
export class Connection {
  private readonly owner: ConnectionOwner;
  private readonly socket: Socket;
  private readonly parser = new ReplyParser();
  private job: Job | undefined;
  /** A job is written as soon as this holds, and no byte of it before. */
  private isConnected = false;
  private isClosed = false;
  private connectSteps = 0;
  private idleMs = 0;
  private idleSinceMs = 0;

  constructor(owner: ConnectionOwner) {
    this.owner = owner;
    const { target } = owner;
    const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(64 * 1024));
    const callback = (length: number): boolean => (this.receive(buffer, length), true);
    const options = isConnectPatched() ? target : { ...target, onread: { buffer, callback } };
    const socket = (this.socket = target.ALPNProtocols
      ? tls.connect(options)
      : net.connect(options));
    // A socket's own timer keeps no process alive, and fake timers leave it alone.
    socket
      .setNoDelay(true)
      .setKeepAlive(true, PROBE_AFTER_MS)
      .setTimeout(CONNECT_MS / CONNECT_STEPS)
      .once(target.ALPNProtocols ? 'secureConnect' : 'connect', () => this.onConnect())
      .on('session', (session: Buffer) => (target.session = session))
      .on('data', (bytes: Buffer) => this.receive(bytes, bytes.length))
      .on('timeout', () => this.onTimeout())
      .on('end', () => this.onEnd())
      .on('error', (error: Error) => this.close(error))
      .on('close', () => this.close());
  }

  /** Its timer is late if the process was frozen, or its event loop blocked. */
  get isStale(): boolean {
    return Date.now() - this.idleSinceMs >= this.idleMs;
  }

  start(job: Job): void {
    this.job = job;
    job.connection = this;
    this.socket.ref();
    if (this.isConnected) this.write(job);
  }

  /** Fails the job, if there is one. */
  close(error?: Error): void {
    if (this.isClosed) return;
    this.isClosed = true;
    const job = this.abandonJob();
    const cause = job && (error ?? closedByServer(this.socket));
    if (!this.isConnected) this.owner.target.session = undefined;
    this.socket.destroy();
    this.owner.onClosed(this);
    if (cause) job.handler.failed(cause, this.isConnected);
  }

  /** Its job's handler hears no more. */
  cutOff(): void {
    this.abandonJob();
    this.close();
  }

  private abandonJob(): Job | undefined {
    if (this.job && this.isConnected) this.owner.onUnanswered();
    return this.takeJob();
  }

  private takeJob(): Job | undefined {
    const { job } = this;
    if (job) job.connection = this.job = undefined;
    return job;
  }

  private onConnect(): void {
    const { job } = this;
    if (job === undefined) return;
    if (job.handler.isLate?.()) return this.close(tooLate());
    this.isConnected = true;
    this.write(job);
  }

  private write({ head, body }: Job): void {
    const { socket } = this;
    if (body === undefined) return void socket.write(head, 'latin1');
    socket.cork();
    socket.write(head, 'latin1');
    socket.write(body);
    socket.uncork();
  }

  private receive(bytes: Buffer, length: number): void {
    // Nobody asked for these bytes. Some servers send a 408 before they close an idle connection.
    if (this.job === undefined || !this.isConnected) return this.close();
    let reply: Reply | undefined;
    try {
      reply = this.parser.read(bytes, length);
    } catch (error) {
      return this.close(error as Error);
    }
    if (reply) this.answer(reply);
  }

  private answer(reply: Reply): void {
    const job = this.takeJob();
    const { isPersistent, keepAliveMs = 2 * IDLE_MS } = reply.headers;
    const idleMs = Math.min(keepAliveMs / 2, MAX_IDLE_MS);
    // A server that answers before it has the whole request may not read the rest.
    const isInStep = !this.parser.hasSurplus && this.socket.writableLength === 0;
    if (isPersistent && isInStep && idleMs > 0) this.rest(idleMs);
    else this.close();
    if (job) answerDecoded(reply, job.handler);
  }

  private rest(idleMs: number): void {
    if (idleMs !== this.idleMs) this.socket.setTimeout((this.idleMs = idleMs));
    this.idleSinceMs = Date.now();
    this.socket.unref();
    this.owner.onIdle(this);
  }

  /** Once a request has left, its time-out is the client's. */
  private onTimeout(): void {
    if (this.job === undefined) return this.close();
    if (this.isConnected) return;
    if (++this.connectSteps < CONNECT_STEPS) this.socket.setTimeout(CONNECT_MS / CONNECT_STEPS);
    else this.close(new Error(`no connection within ${CONNECT_MS} ms`));
  }

  private onEnd(): void {
    const reply = this.parser.end();
    if (reply) this.answer(reply);
    else this.close();
  }
}

/** The sockets of an interceptor, such as nock, work only as streams. */
function isConnectPatched(): boolean {
  return !String(Reflect.get(net.Socket.prototype, 'connect')).includes('lookupAndConnect');
}

export function tooLate(): Error {
  return new Error('it became too late to send the request');
}

/** `connectionError` takes advice from the count of bytes. */
function closedByServer({ bytesRead }: Socket): Error {
  return Object.assign(new Error('other side closed'), {
    code: 'ECONNRESET',
    socket: { bytesRead },
  });
}
