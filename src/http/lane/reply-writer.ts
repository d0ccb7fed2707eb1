import { Buffer } from 'node:buffer';
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { hasLength, JSON_HEADERS, type Reply } from '../replies/reply.js';
import type { FlushQueue } from './flush-queue.js';
import type { SocketIo } from './socket-io.js';

/** Replies are gathered up to this size, and a larger body is written without a copy. */
const BATCH_BYTES = 16 * 1024;

const CLOSE_LINES = 'Connection: close\r\n\r\n';

/** Gathers a connection's replies, and writes them in one call when `queue` says so. */
export class ReplyWriter {
  private readonly socket: Socket;
  private readonly queue: FlushQueue;
  private readonly write: (text: string) => void;
  private readonly keepAliveLines: string;
  /** One character for each byte. */
  private batch = '';

  constructor(socket: Socket, io: SocketIo, queue: FlushQueue, keepAliveMs: number) {
    this.queue = queue;
    this.socket = socket;
    this.write = io.writer(socket);
    const seconds = Math.floor(keepAliveMs / 1000);
    this.keepAliveLines = flat(
      'Connection: keep-alive\r\nKeep-Alive: timeout=',
      seconds,
      '\r\n\r\n',
    );
  }

  /** The system has taken every reply. */
  get isEmpty(): boolean {
    return this.batch === '' && this.socket.writableLength === 0;
  }

  /** `nowMs` is on the clock of `performance.now()`. */
  add(reply: Reply, isLast: boolean, nowMs: number): void {
    const { body = '' } = reply;
    const length = typeof body === 'string' ? Buffer.byteLength(body) : body.length;
    const head = replyHead(reply, length, nowMs) + (isLast ? CLOSE_LINES : this.keepAliveLines);
    if (length > BATCH_BYTES) return this.writeLarge(head, body);
    if (this.batch === '') this.queue.add(this);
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

/** `+` builds a tree of pieces, which every write would walk again. `join` copies them once. */
function flat(...pieces: (string | number | undefined)[]): string {
  return pieces.join('');
}

const STATUS_LINES = Array.from({ length: 600 }, (_, status) =>
  flat('HTTP/1.1 ', status, ' ', STATUS_CODES[status] ?? 'unknown', '\r\n'),
);

/** The latest line of each header. Callers cannot choose the names, so this stays small. */
const lastLines = new Map<string, { value: string; line: string }>();

/** By the length of the body: the heads of short, plain JSON replies, with the current date. */
const jsonHeads = new Array<string | undefined>(128).fill(undefined);

let dateLine = '';
let dateExpiresAtMs = 0;

/** What Node would write, up to the Connection header. `nowMs` is from `performance.now()`. */
function replyHead(reply: Reply, bodyBytes: number, nowMs: number): string {
  const { status, headers } = reply;
  const date = currentDateLine(nowMs);
  if (status !== 200 || headers !== JSON_HEADERS || bodyBytes >= jsonHeads.length)
    return headLines(reply, bodyBytes) + date;
  return (jsonHeads[bodyBytes] ??= flat(headLines(reply, bodyBytes), date));
}

function headLines({ status, headers }: Reply, bodyBytes: number): string {
  let head = STATUS_LINES[status];
  for (const name in headers) head += headerLine(name, headers[name]);
  if (hasLength(status)) head += `content-length: ${bodyBytes}\r\n`;
  return head;
}

function headerLine(name: string, value: string): string {
  // These differ from one reply to the next.
  if (name === 'etag' || name === 'ratelimit') return `${name}: ${value}\r\n`;
  const last = lastLines.get(name);
  if (last?.value === value) return last.line;
  const line = flat(name, ': ', value, '\r\n');
  lastLines.set(name, { value, line });
  return line;
}

function currentDateLine(nowMs: number): string {
  if (nowMs >= dateExpiresAtMs) {
    const date = new Date();
    dateLine = flat('Date: ', date.toUTCString(), '\r\n');
    jsonHeads.fill(undefined);
    dateExpiresAtMs = nowMs + 1000 - date.getMilliseconds();
  }
  return dateLine;
}
