import { HEAD_END, type HeadParser, LF, MAX_HEAD_BYTES } from './head.js';

const CHUNK_SIZE_LINE = /^[\da-f]{1,8}\r\n$/i;
const MAX_LINE_BYTES = 'ffffffff\r\n'.length;

type Part = 'head' | 'body' | 'chunkSize' | 'chunk' | 'chunkEnd' | 'lastLine' | 'done' | 'endless';

/**
 * Finds the end of one request as its bytes pass by on their way to Node. At the first doubt the
 * request becomes endless, which leaves the rest of the connection to Node.
 */
export class Framer {
  private readonly parser: HeadParser;
  private part: Part = 'head';
  /** The head or the line so far. */
  private text = '';
  private bytesLeft = 0;

  constructor(parser: HeadParser) {
    this.parser = parser;
  }

  get isDone(): boolean {
    return this.part === 'done';
  }

  giveUp(): void {
    this.enter('endless');
  }

  /** Gives the offset at which the request ends, or the length of `bytes` if it goes on. */
  scan(bytes: Buffer, start: number): number {
    let at = start;
    while (at < bytes.length && this.part !== 'done') {
      if (this.part === 'endless') return bytes.length;
      if (this.part === 'head') at = this.scanHead(bytes, at);
      else if (this.bytesLeft > 0) at = this.skipData(bytes, at);
      else at = this.scanLine(bytes, at);
    }
    return at;
  }

  private scanHead(bytes: Buffer, at: number): number {
    const seen = this.text.length;
    this.text += bytes.toString('latin1', at, at + MAX_HEAD_BYTES - seen);
    const end = this.text.indexOf(HEAD_END, seen - HEAD_END.length);
    if (end < 0) {
      if (this.text.length === MAX_HEAD_BYTES) this.giveUp();
      return bytes.length;
    }
    const bodyBytes = this.parser.parse(
      Buffer.from(this.text.slice(0, end + HEAD_END.length), 'latin1'),
      0,
    )?.block.bodyBytes;
    if (bodyBytes === undefined) this.giveUp();
    else if (bodyBytes === 'chunked') this.enter('chunkSize');
    else this.enter(bodyBytes > 0 ? 'body' : 'done', bodyBytes);
    return at + end + HEAD_END.length - seen;
  }

  private skipData(bytes: Buffer, at: number): number {
    const skipped = Math.min(this.bytesLeft, bytes.length - at);
    this.bytesLeft -= skipped;
    if (this.bytesLeft === 0) this.enter(this.part === 'body' ? 'done' : 'chunkEnd');
    return at + skipped;
  }

  private scanLine(bytes: Buffer, at: number): number {
    this.text += String.fromCharCode(bytes[at]);
    if (bytes[at] === LF) this.endLine(this.text);
    else if (this.text.length === MAX_LINE_BYTES) this.giveUp();
    return at + 1;
  }

  /** Chunk extensions and trailers leave the rest of the connection to Node. */
  private endLine(line: string): void {
    if (this.part === 'chunkSize' && CHUNK_SIZE_LINE.test(line)) {
      const size = parseInt(line, 16);
      this.enter(size > 0 ? 'chunk' : 'lastLine', size);
    } else if (this.part !== 'chunkSize' && line === '\r\n') {
      this.enter(this.part === 'chunkEnd' ? 'chunkSize' : 'done');
    } else {
      this.giveUp();
    }
  }

  private enter(part: Part, bytesLeft = 0): void {
    this.part = part;
    this.bytesLeft = bytesLeft;
    this.text = '';
  }
}
