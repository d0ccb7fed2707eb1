import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { hasLength, type Reply } from '../reply.js';
import { directWriter } from './raw-socket.js';

/** Replies are gathered up to this size, and a larger body is written without a copy. */
const BATCH_BYTES = 16 * 1024;

const STATUS_LINES = Array.from(
  { length: 600 },
  (_, status) => `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n`,
);

let dateLine = '';
let dateExpiresAtMs = 0;

function currentDateLine(nowMs: number): string {
  if (nowMs >= dateExpiresAtMs) {
    const date = new Date();
    dateLine = `Date: ${date.toUTCString()}\r\n`;
    dateExpiresAtMs = nowMs + 1000 - date.getMilliseconds();
  }
  return dateLine;
}

/** Writes replies as Node would, but all those to one read in one call. */
export class ReplyWriter {
  private readonly socket: Socket;
  private readonly write: (text: string) => void;
  private readonly keepAliveLines: string;
  /** One character for each byte. */
  private batch = '';

  constructor(socket: Socket, keepAliveMs: number) {
    this.socket = socket;
    this.write = directWriter(socket);
    this.keepAliveLines = `Connection: keep-alive\r\nKeep-Alive: timeout=${Math.floor(keepAliveMs / 1000)}\r\n\r\n`;
  }

  /** `nowMs` is on the clock of `performance.now()`. */
  add({ status, headers, body = '' }: Reply, isLast: boolean, nowMs: number): void {
    const length = Buffer.byteLength(body);
    let head = STATUS_LINES[status];
    for (const name in headers) head += `${name}: ${headers[name]}\r\n`;
    if (hasLength(status)) head += `content-length: ${length}\r\n`;
    head += currentDateLine(nowMs);
    head += isLast ? 'Connection: close\r\n\r\n' : this.keepAliveLines;

    if (length > BATCH_BYTES) return this.writeLarge(head, body);
    this.batch += head + asLatin1(body, length);
    if (this.batch.length >= BATCH_BYTES) this.flush();
  }

  flush(): void {
    if (this.batch === '') return;
    this.write(this.batch);
    this.batch = '';
  }

  private writeLarge(head: string, body: string | Buffer): void {
    const { socket } = this;
    socket.cork();
    socket.write(this.batch + head, 'latin1');
    socket.write(body);
    socket.uncork();
    this.batch = '';
  }
}

function asLatin1(body: string | Buffer, byteLength: number): string {
  if (typeof body !== 'string') return body.toString('latin1');
  return body.length === byteLength ? body : Buffer.from(body).toString('latin1');
}
