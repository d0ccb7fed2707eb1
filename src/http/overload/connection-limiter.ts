import type { Server, Socket } from 'node:net';
import type { RouteName } from '../context.js';
import { rawReply } from '../fastify/socket-errors.js';
import type { SocketIo } from '../lane/socket-io.js';
import { retryAfter } from '../replies/outcomes.js';
import { type Problem, problemReply } from '../replies/problem.js';
import type { Reply } from '../replies/reply.js';
import type { TlsTerminator } from '../tls.js';
import type { Capacity } from './capacity.js';
import { watchReaders } from './slow-readers.js';

/** Each worker holds this many connections past the limit, for one request each. */
export const MAX_EXCESS_CONNECTIONS = 32;
export const EXCESS_TIMEOUT_MS = 5000;

const ALWAYS_SERVED: readonly RouteName[] = ['GET /healthz', 'GET /readyz', 'GET /metrics'];

const FULL: Problem = {
  code: 'busy',
  detail: 'The service has as many connections as --max-connections allows; try again shortly.',
  headers: retryAfter(1),
};

/** Bounds the connections of the process. One past the bound gets a 503, unless it is a probe. */
export class ConnectionLimiter {
  private readonly capacity: Capacity;
  private readonly tls: TlsTerminator | undefined;
  private readonly admitted = new Set<Socket>();
  /** The oldest first: each as it was accepted, and once it can carry HTTP the socket for that. */
  private readonly excess = new Map<Socket, Socket | undefined>();
  private readonly servedExcess = new WeakSet<Socket>();

  /** With `tls`, a connection counts from before its handshake. */
  constructor(capacity: Capacity, tls?: TlsTerminator) {
    this.capacity = capacity;
    this.tls = tls;
  }

  /** Runs before the listeners that `server` has now. Excess connections go to `serveExcess`. */
  install(server: Server, io: SocketIo, serveExcess: (socket: Socket) => void): void {
    const { capacity, admitted, tls } = this;
    const serve = connectionHandlerOf(server);
    const whenReady = (raw: Socket, next: (socket: Socket) => void): void => {
      if (tls === undefined) return next(raw);
      tls.secure(raw, (socket) => {
        server.emit('secureConnection', socket);
        next(socket);
      });
    };
    server.removeAllListeners('connection').on('connection', (raw) => {
      if (!capacity.addWithin('connections', 1, capacity.limits.maxConnections)) {
        this.holdExcess(raw);
        return whenReady(raw, (socket) => {
          this.excess.set(raw, socket);
          this.servedExcess.add(socket);
          serveExcess(socket);
        });
      }
      raw.once('close', () => capacity.add('connections', -1));
      whenReady(raw, (socket) => {
        admitted.add(socket);
        socket.once('close', () => admitted.delete(socket));
        serve(socket);
      });
    });
    watchReaders(server, io, admitted, capacity);
  }

  isExcess(socket: Socket): boolean {
    return this.excess.size > 0 && this.servedExcess.has(socket);
  }

  /** What a request on an excess connection gets in place of its answer, if anything. */
  refusalOf(route: RouteName): Reply | undefined {
    if (ALWAYS_SERVED.includes(route)) return undefined;
    this.capacity.add('refusedConnections');
    return problemReply(FULL);
  }

  private holdExcess(raw: Socket): void {
    const { excess } = this;
    // The newest always gets a place, so silent connections cannot keep a probe out.
    const [oldest] = excess.keys();
    if (excess.size === MAX_EXCESS_CONNECTIONS) this.refuseAndClose(oldest);
    excess.set(raw, undefined);
    const deadline = setTimeout(() => this.refuseAndClose(raw), EXCESS_TIMEOUT_MS).unref();
    raw.once('close', () => {
      clearTimeout(deadline);
      excess.delete(raw);
    });
  }

  private refuseAndClose(raw: Socket): void {
    const socket = this.excess.get(raw);
    this.excess.delete(raw);
    const isUnanswered = socket === undefined || (socket.writable && socket.bytesWritten === 0);
    if (isUnanswered) this.capacity.add('refusedConnections');
    if (isUnanswered) socket?.write(rawReply(FULL));
    (socket ?? raw).destroy();
  }
}

/** Gives a function that calls the listeners that `server` has now, whatever it has later. */
export function connectionHandlerOf(server: Server): (connection: NodeJS.ReadWriteStream) => void {
  const listeners = server.listeners('connection');
  return (connection) => listeners.forEach((listener) => void listener.call(server, connection));
}
