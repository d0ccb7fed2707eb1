/** The worker threads share one listening socket, and take turns to accept connections. */
import { randomUUID } from 'node:crypto';
import type { AddressInfo, Server } from 'node:net';
import { BroadcastChannel } from 'node:worker_threads';
import { AcceptRounds, SILENCE_LIMIT_MS } from './accept-rounds.js';
import { listenOnSharedSocket, openSharedSocket, type SharedSocket } from './shared-socket.js';
import type { Port, SharedPortHandle } from './types.js';

const HEARTBEAT_MS = SILENCE_LIMIT_MS / 5;

/** For Linux. The workers accept for themselves, and the supervisor only keeps the socket open. */
export class SharedPort implements Port {
  static async open(host: string, port: number, workers: number): Promise<SharedPort> {
    return new SharedPort(await openSharedSocket(host, port), workers);
  }

  readonly handle: SharedPortHandle;
  readonly #socket: SharedSocket;
  readonly #rounds: AcceptRounds;

  private constructor(socket: SharedSocket, workers: number) {
    this.#socket = socket;
    this.handle = {
      kind: 'shared',
      fd: socket.fd,
      rounds: AcceptRounds.allocate(workers),
      channelName: `tallycache-rounds-${randomUUID()}`,
    };
    this.#rounds = new AcceptRounds(this.handle.rounds);
  }

  workerExited(workerId: number): void {
    this.#rounds.leave(workerId);
  }

  start(): Promise<AddressInfo> {
    this.#rounds.start();
    const channel = new BroadcastChannel(this.handle.channelName);
    channel.postMessage(null);
    channel.close();
    return Promise.resolve(this.#socket.address);
  }

  close(): void {
    this.#socket.close();
  }
}

/** Lets `server` accept whenever it is this worker's turn. Resolves to the function that ends that. */
export async function acceptInTurn(
  server: Server,
  handle: SharedPortHandle,
  workerId: number,
): Promise<() => void> {
  const accepting = await listenOnSharedSocket(server, handle.fd);
  const rounds = new AcceptRounds(handle.rounds);
  const channel = new BroadcastChannel(handle.channelName);

  function review(): void {
    rounds.heartbeat(workerId);
    if (rounds.advance()) channel.postMessage(null);
    accepting.setOpen(rounds.hasTurn(workerId));
  }

  function onConnection(): void {
    rounds.accepted(workerId);
    review();
  }

  server.on('connection', onConnection);
  channel.onmessage = review;
  // The timer also covers a worker that stalls on its turn, or dies before it announces a round.
  const heartbeat = setInterval(review, HEARTBEAT_MS);
  review();

  return () => {
    clearInterval(heartbeat);
    channel.close();
    server.off('connection', onConnection);
    accepting.setOpen(false);
    rounds.leave(workerId);
  };
}
