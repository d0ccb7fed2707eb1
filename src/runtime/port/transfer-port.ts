/** The supervisor accepts each connection, and transfers its socket to a worker with `postMessage`. */
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { MessageChannel, type MessagePort, type TransferListItem } from 'node:worker_threads';
import { BACKLOG, type Port, type WorkerLine } from './types.js';

/** The most connections on their way to one worker, which a stalled worker would hold up. */
export const MAX_IN_TRANSIT = 8;
/** Node cannot pause a listener, so this queue stands in for the kernel's, at Linux's default size. */
const MAX_WAITING = 4096;
const PROBE_TIMEOUT_MS = 10_000;

/**
 * Sockets start paused, as one that has begun to read cannot be transferred. The other options are
 * those of Node's HTTP server.
 */
const SERVER_OPTIONS = { pauseOnConnect: true, allowHalfOpen: true, noDelay: true };

interface Receiver {
  worker: WorkerLine;
  inTransit: number;
}

function transfer(socket: Socket, to: Pick<WorkerLine, 'postMessage'>): void {
  // The types are those of Node 20, which cannot do this.
  to.postMessage({ type: 'connection', socket }, [socket as unknown as TransferListItem]);
}

/** Tries to transfer a loopback connection. Resolves to the error, or to `undefined` if it works. */
export async function probeTransfer(): Promise<Error | undefined> {
  const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS);
  const server = createServer(SERVER_OPTIONS);
  const { port1, port2 } = new MessageChannel();
  const sockets: Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket));
  try {
    await once(server.listen({ host: '127.0.0.1', port: 0, exclusive: true }), 'listening');
    const client = connect((server.address() as AddressInfo).port, '127.0.0.1');
    sockets.push(client.on('error', (error) => server.emit('error', error)));
    const [accepted] = (await once(server, 'connection', { signal })) as [Socket];
    server.on('error', () => {});
    transfer(accepted, port1);
    const [{ socket }] = (await once(port2, 'message', { signal })) as [{ socket: Socket }];
    sockets.push(socket);
    return undefined;
  } catch (error) {
    return error as Error;
  } finally {
    for (const socket of sockets) socket.destroy();
    port1.close();
    server.close();
  }
}

export class TransferPort implements Port {
  static async open(
    host: string,
    port: number,
    onError: (error: unknown) => void,
  ): Promise<TransferPort> {
    const server = createServer(SERVER_OPTIONS);
    await once(server.listen({ host, port, backlog: BACKLOG, exclusive: true }), 'listening');
    return new TransferPort(server, onError);
  }

  readonly handle = { kind: 'transfer' } as const;
  readonly #server: Server;
  readonly #onError: (error: unknown) => void;
  /** The worker that has waited longest for a connection comes first. */
  readonly #receivers = new Map<number, Receiver>();
  readonly #waiting: Socket[] = [];
  #hasStarted = false;

  private constructor(server: Server, onError: (error: unknown) => void) {
    this.#server = server;
    this.#onError = onError;
    server.on('error', onError).on('connection', (socket) => {
      if (this.#waiting.length === MAX_WAITING) return void socket.destroy();
      this.#waiting.push(socket.on('error', () => socket.destroy()));
      this.#transferWaiting();
    });
  }

  workerReady(workerId: number, worker: WorkerLine): void {
    const receiver = { worker, inTransit: 0 };
    this.#receivers.set(workerId, receiver);
    worker.on('message', ({ type }) => {
      if (type !== 'connection') return;
      receiver.inTransit--;
      this.#transferWaiting();
    });
    this.#transferWaiting();
  }

  workerExited(workerId: number): void {
    this.#receivers.delete(workerId);
  }

  start(): Promise<AddressInfo> {
    this.#hasStarted = true;
    this.#transferWaiting();
    return Promise.resolve(this.#server.address() as AddressInfo);
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#waiting.splice(0)) socket.destroy();
  }

  #transferWaiting(): void {
    while (this.#hasStarted && this.#waiting.length > 0) {
      const receiver = this.#takeTurn();
      if (receiver === undefined) return;
      const socket = this.#waiting.shift() as Socket;
      try {
        transfer(socket, receiver.worker);
        receiver.inTransit++;
      } catch (error) {
        socket.destroy();
        this.#onError(error);
      }
    }
  }

  /** Picks the worker with the fewest connections in transit. Among equals, they take turns. */
  #takeTurn(): Receiver | undefined {
    let best: [number, Receiver] | undefined;
    for (const entry of this.#receivers) {
      if (entry[1].inTransit < (best?.[1].inTransit ?? MAX_IN_TRANSIT)) best = entry;
    }
    if (best === undefined) return undefined;
    this.#receivers.delete(best[0]);
    this.#receivers.set(...best);
    return best[1];
  }
}

/** A worker's side. Gives the function that stops it. */
export function receiveConnections(server: Server, supervisor: MessagePort): () => void {
  const acknowledge = (): void => supervisor.postMessage({ type: 'connection' });
  let isOpen = true;
  // `server` has no socket of its own. But Node enforces the deadlines of requests only from this
  // event on, and the HTTP layer takes a server that does not listen for one that is closing.
  Object.defineProperty(server, 'listening', { get: () => isOpen });
  server.emit('listening');
  supervisor.on('message', ({ type, socket }: { type: string; socket: Socket }) => {
    if (type !== 'connection') return;
    if (!isOpen) return void socket.destroy();
    acknowledge();
    server.emit('connection', socket);
  });
  // A socket that this thread could not take over is no longer in transit either.
  supervisor.on('messageerror', (error) => {
    acknowledge();
    server.emit('error', error);
  });
  return () => void (isOpen = false);
}
