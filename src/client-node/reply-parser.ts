import { maxHeaderSize } from 'node:http';
import type { Answer } from '../client/http/exchange.js';
import { FIELD_LINE, malformed, ReplyHead, TOKEN } from './reply-head.js';

const MAX_BODY_BYTES = 2 ** 31 - 1;
const LINE_END = '\r\n';
const HEAD_END = '\r\n\r\n';
const VERSION = 'HTTP/1.';
const EXTENSION = `;${TOKEN}(?:=(?:${TOKEN}|"[ !#-[\\]-~]*"))?`;
const CHUNK_SIZE = new RegExp(`^([\\da-f]{1,16})(?:${EXTENSION})*$`, 'i');
const FRAMING_FIELD = /^(?:content-length|transfer-encoding):/i;
const MAX_REPEAT_BYTES = 512;
const ASCII = /^[^\x80-\xff]*$/;
const NOTHING = new Uint8Array(0);

export interface Reply extends Answer {
  headers: ReplyHead;
}

/** Most replies are short JSON, which is parsed as text and never needed as bytes. */
class AsciiReply implements Reply {
  readonly status: number;
  readonly headers: ReplyHead;
  readonly text: string;

  constructor(head: ReplyHead, text: string) {
    this.status = head.status;
    this.headers = head;
    this.text = text;
  }

  get bytes(): Uint8Array {
    const { text } = this;
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return bytes;
  }
}

/** Reads the replies of one connection, however their bytes are split. It throws at a malformed one. */
export class ReplyParser {
  /** Whether bytes came after the latest reply, together with its end. */
  hasSurplus = false;
  private state: 'head' | 'body' | 'chunk size' | 'chunk end' | 'trailers' | 'done' = 'head';
  /** Kept from one reply to the next, since a server's heads nearly always repeat. */
  private head!: ReplyHead;
  /** A reply has ended, and no byte has come since. */
  private isBetweenReplies = false;
  /** The start of a head or a line whose end has not come. */
  private text = '';
  /** What is left for all heads of a reply, for the line before a chunk, or for all trailers. */
  private textAllowance = maxHeaderSize;
  private body = NOTHING;
  private bodyLength = 0;
  /** The bytes that the body, or its current chunk, still lacks. */
  private missing = 0;
  /** The offset in the bytes that are being read. */
  private at = 0;

  /** Reads the first `length` bytes, and keeps no view of them. Gives the reply once it is whole. */
  read(bytes: Buffer, length: number): Reply | undefined {
    return this.readRepeat(bytes, length) ?? this.readInSteps(bytes, length);
  }

  /** For a short reply that comes whole, with the same head as the one before. */
  private readRepeat(bytes: Buffer, length: number): Reply | undefined {
    const { head } = this;
    if (!this.isBetweenReplies || length > MAX_REPEAT_BYTES || typeof head.framing !== 'number')
      return undefined;
    const bodyAt = head.text.length + HEAD_END.length;
    if (length !== bodyAt + head.framing) return undefined;
    const text = bytes.toString('latin1', 0, length);
    const body = text.slice(bodyAt);
    const isRepeat =
      text.slice(0, head.text.length) === head.text && text.startsWith(HEAD_END, head.text.length);
    return isRepeat && ASCII.test(body) ? new AsciiReply(head, body) : undefined;
  }

  private readInSteps(bytes: Buffer, length: number): Reply | undefined {
    this.isBetweenReplies = false;
    for (this.at = 0; this.at < length;) {
      if (this.state === 'body') {
        this.readBody(bytes, length);
      } else {
        const text = this.readText(bytes, length, this.state === 'head' ? HEAD_END : LINE_END);
        if (text === undefined) return undefined;
        if (this.state === 'head') this.takeHead(text);
        else this.takeLine(text);
      }
      if (this.state === 'done') {
        this.hasSurplus = this.at < length;
        return this.finish();
      }
    }
    return undefined;
  }

  /** The server has closed the connection in good order. Gives the reply if that was its end. */
  end(): Reply | undefined {
    return this.state === 'body' && this.head.framing === 'close' ? this.finish() : undefined;
  }

  private readText(bytes: Buffer, length: number, ending: string): string | undefined {
    const before = this.text.length;
    // A chunk's line is short, and much data may follow it.
    const lineEnd = ending === LINE_END ? bytes.indexOf('\n', this.at) + 1 || length : length;
    const stop = Math.min(length, lineEnd, this.at + this.textAllowance - before);
    const text = this.text + bytes.toString('latin1', this.at, stop);
    const found = text.indexOf(ending, before - ending.length);
    if (found >= 0) {
      this.text = '';
      this.at += found + ending.length - before;
      this.textAllowance -= found + ending.length;
      return text.slice(0, found);
    }
    // A server that speaks something else may never send the ending.
    if (/(?<!\r)\n/.test(text) || (ending === HEAD_END && !VERSION.startsWith(text.slice(0, 7))))
      throw malformed('lines that are not those of HTTP/1.1');
    if (text.length >= this.textAllowance)
      throw malformed(`over ${maxHeaderSize} bytes of headers`);
    this.text = text;
    return undefined;
  }

  private takeHead(text: string): void {
    if (text !== this.head?.text) this.head = new ReplyHead(text);
    const { status, framing } = this.head;
    if (status < 200) return;
    if (framing === 'chunked') this.expectChunk();
    else if (framing === 0) this.state = 'done';
    else this.expectBody(framing === 'close' ? Infinity : framing);
  }

  private takeLine(line: string): void {
    if (this.state === 'trailers') {
      if (line === '') this.state = 'done';
      else if (!FIELD_LINE.test(line) || FRAMING_FIELD.test(line))
        throw malformed('a malformed trailer');
    } else if (this.state === 'chunk end') {
      if (line !== '') throw malformed('a chunk that is longer than its size');
      this.expectChunk();
    } else {
      const size = parseInt(CHUNK_SIZE.exec(line)?.[1] ?? '', 16);
      if (Number.isNaN(size)) throw malformed('a chunk without a size');
      if (size === 0) this.state = 'trailers';
      else this.expectBody(size);
    }
  }

  private expectChunk(): void {
    this.state = 'chunk size';
    this.textAllowance = maxHeaderSize;
  }

  private expectBody(length: number): void {
    this.state = 'body';
    this.missing = length;
    if (length < Infinity) this.reserve(length);
  }

  private readBody(bytes: Buffer, length: number): void {
    const count = Math.min(this.missing, length - this.at);
    this.reserve(count);
    bytes.copy(this.body, this.bodyLength, this.at, this.at + count);
    this.at += count;
    this.bodyLength += count;
    this.missing -= count;
    if (this.missing === 0) this.state = this.head.framing === 'chunked' ? 'chunk end' : 'done';
  }

  private reserve(count: number): void {
    const { body } = this;
    const needed = this.bodyLength + count;
    if (needed <= body.length) return;
    if (needed > MAX_BODY_BYTES) throw malformed('a body of 2 GiB or more');
    this.body = new Uint8Array(Math.min(Math.max(needed, 2 * body.length), MAX_BODY_BYTES));
    this.body.set(body);
  }

  private finish(): Reply {
    const { head, body, bodyLength } = this;
    const bytes = body !== NOTHING && bodyLength === body.length ? body : body.slice(0, bodyLength);
    this.state = 'head';
    this.isBetweenReplies = !this.hasSurplus;
    this.textAllowance = maxHeaderSize;
    this.body = NOTHING;
    this.bodyLength = 0;
    return { status: head.status, headers: head, bytes };
  }
}
