import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

type Done = (error?: Error | null) => void;

/**
 * What Node's HTTP server takes for the connection. It reads the requests that the lane passes on,
 * and what it writes goes to the socket.
 */
export class Bridge extends Duplex {
  /** From the first byte of a request until the lane takes the connection back. */
  isInUse = false;
  hasReplied = false;
  /** Node has stopped reading, as it does while a route is behind with a body. */
  isFull = false;
  /** Node is counting the keep-alive time-out. */
  awaitsTimeout = false;
  private readonly socket: Socket;
  private readonly onChange: () => void;

  constructor(socket: Socket, onChange: () => void) {
    super({ decodeStrings: false });
    this.socket = socket;
    this.onChange = onChange;
  }

  get remoteAddress(): string | undefined {
    return this.socket.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.socket.remotePort;
  }

  get bytesRead(): number {
    return this.socket.bytesRead;
  }

  /** Copies `bytes`, since the next read overwrites them. */
  feed(bytes: Buffer): void {
    this.isFull = !this.push(Buffer.from(bytes));
  }

  watch(response: ServerResponse): void {
    response.on('close', () => {
      this.hasReplied = true;
      this.onChange();
    });
  }

  setTimeout(timeoutMs: number): this {
    this.awaitsTimeout = timeoutMs > 0;
    return this;
  }

  override _read(): void {
    if (!this.isFull) return;
    this.isFull = false;
    process.nextTick(this.onChange);
  }

  override _writev(
    pieces: { chunk: string | Buffer; encoding: BufferEncoding }[],
    done: Done,
  ): void {
    const { socket } = this;
    socket.cork();
    for (const { chunk, encoding } of pieces) socket.write(chunk, encoding);
    socket.uncork();
    // As on a socket, a write is done when the system has it, which may be at once.
    if (socket.writableLength === 0) done(socket.errored);
    else socket.write('', done);
  }

  override _final(done: Done): void {
    this.socket.end(done);
    process.nextTick(this.onChange);
  }

  override _destroy(error: Error | null, done: Done): void {
    // Node takes a bridge that is not in use for an idle connection, which the lane's may not be.
    if (this.isInUse) this.socket.destroy();
    done(error);
  }
}
