/** The only worker listens itself. So the port is closed while that worker is being replaced. */
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import { BACKLOG, type Port, type WorkerLine } from './types.js';

const RETRY_MS = 1000;

interface ListenRequest {
  type: 'listen';
  host: string;
  port: number;
}

type ListenReply =
  | { type: 'listening'; address: AddressInfo }
  | { type: 'notListening'; code: string | undefined; message: string };

export class SingleWorkerPort implements Port {
  /** Tries the port at once, so that a wrong one is reported before a save is loaded. */
  static async open(host: string, port: number): Promise<SingleWorkerPort> {
    const server = createServer((socket) => socket.destroy());
    await once(server.listen({ host, port, exclusive: true }), 'listening');
    const { address } = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return new SingleWorkerPort(address, port);
  }

  readonly handle = { kind: 'single' } as const;
  readonly #request: ListenRequest;
  #worker: WorkerLine | undefined;
  #isOpen = false;
  #starting: { resolve(address: AddressInfo): void; reject(error: Error): void } | undefined;
  #retry: NodeJS.Timeout | undefined;

  private constructor(host: string, port: number) {
    this.#request = { type: 'listen', host, port };
  }

  workerReady(_workerId: number, worker: WorkerLine): void {
    this.#worker = worker;
    worker.on('message', (message) => this.#onReply(message as ListenReply));
    this.#ask();
  }

  workerExited(): void {
    this.#worker = undefined;
    clearTimeout(this.#retry);
  }

  start(): Promise<AddressInfo> {
    return new Promise((resolve, reject) => {
      this.#starting = { resolve, reject };
      this.#isOpen = true;
      this.#ask();
    });
  }

  close(): void {
    this.#isOpen = false;
    clearTimeout(this.#retry);
  }

  #ask(): void {
    if (this.#isOpen) this.#worker?.postMessage(this.#request);
  }

  #onReply(reply: ListenReply): void {
    if (reply.type === 'listening') {
      // Where the system chose the port, a replacement must take the same.
      this.#request.port = reply.address.port;
      this.#starting?.resolve(reply.address);
      this.#starting = undefined;
    } else if (reply.type === 'notListening') {
      const { message, code } = reply;
      if (this.#starting) this.#starting.reject(Object.assign(new Error(message), { code }));
      // Another program took the port between two workers. The data is still worth serving.
      else if (this.#isOpen) this.#retry = setTimeout(() => this.#ask(), RETRY_MS);
    }
  }
}

/** The worker's side: listens when told to. Gives the function that stops awaiting that order. */
export function listenWhenTold(server: Server, supervisor: MessagePort): () => void {
  const reply = (message: ListenReply): void => supervisor.postMessage(message);
  function onMessage({ type, host, port }: ListenRequest): void {
    if (type !== 'listen') return;
    once(server.listen({ host, port, backlog: BACKLOG, exclusive: true }), 'listening').then(
      () => reply({ type: 'listening', address: server.address() as AddressInfo }),
      ({ code, message }: NodeJS.ErrnoException) => reply({ type: 'notListening', code, message }),
    );
  }
  supervisor.on('message', onMessage);
  return () => void supervisor.off('message', onMessage);
}
