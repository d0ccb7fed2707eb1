/** A strict subset of HTTP/1.1: whatever it accepts, every parser frames the same way. */
import { maxHeaderSize } from 'node:http';

const CR = 0x0d;
export const LF = 0x0a;
const SPACE = 0x20;
const HASH = 0x23;
const SLASH = 0x2f;
const QUESTION_MARK = 0x3f;
const A = 0x41;
const Z = 0x5a;
const DELETE = 0x7f;
export const HEAD_END = '\r\n\r\n';
/** Node counts fewer bytes against this limit than we do, so it refuses no head that is within. */
export const MAX_HEAD_BYTES = maxHeaderSize;

/** Node ignores the headers past a thousand. */
const MAX_HEADERS = 100;
const METHODS = ['POST', 'GET', 'PUT', 'DELETE', 'PATCH'];
const VERSION = ' HTTP/1.1\r\n';
const HEADER_LINE = /^([!#$%&'*+.^_`|~\w-]+):([\t -~\x80-\xff]*)$/;
const LENGTH = /^ ?\d{1,15}$/;
const CHUNKED = /^ ?chunked$/i;
const CLOSE = /^ ?close$/i;
const KEEP_ALIVE = /^ ?keep-alive$/i;
const VARYING_HEADER = /^((idempotency-key): ).*/im;
const VARYING_LENGTH = /^((content-length): ).*/im;
const DIGITS = /^\d{1,15}$/;
const VISIBLE = /^[!-~]+$/;

export interface HeaderBlock {
  /** Shared by the requests that repeat the block, so nobody may change it. */
  headers: Readonly<Record<string, string>>;
  bodyBytes: number | 'chunked';
  asksToClose: boolean;
  /** False if it holds anything to which Node gives a meaning of its own. */
  isPlain: boolean;
}

/** A plain block, cut around the value that is likely to change from one request to the next. */
interface Template {
  block: HeaderBlock;
  name: string;
  before: string;
  after: string;
}

export interface Head {
  method: string;
  target: string;
  /** Where the question mark is in `target`, or its length. */
  pathEnd: number;
  /** The target is ASCII, and has no `#`. */
  isTargetPlain: boolean;
  block: HeaderBlock;
  /** With `HEAD_END`. */
  byteLength: number;
}

/** Gives the offset of `HEAD_END`, or -1. On so few bytes a loop beats the call to `indexOf`. */
function findHeadEnd(bytes: Buffer, start: number, limit: number): number {
  const last = limit - HEAD_END.length;
  for (let at = start; at <= last; at++) {
    if (bytes[at] === CR && bytes[at + 1] === LF && bytes[at + 2] === CR && bytes[at + 3] === LF) {
      return at;
    }
  }
  return -1;
}

function hasText(bytes: Buffer, start: number, limit: number, text: string): boolean {
  if (start + text.length > limit) return false;
  for (let at = 0; at < text.length; at++)
    if (bytes[start + at] !== text.charCodeAt(at)) return false;
  return true;
}

/** A common one is the constant, which is quicker to get and to compare. */
function methodOf(bytes: Buffer, start: number, end: number): string {
  for (const method of METHODS) {
    if (method.length === end - start && hasText(bytes, start, end, method)) return method;
  }
  return bytes.toString('latin1', start, end);
}

/** One for each connection: a client's headers nearly always repeat, so it keeps the last ones. */
export class HeadParser {
  /** With `HEAD_END`. */
  private lastText = '';
  private lastBlock: HeaderBlock | undefined;
  private template: Template | undefined;

  /** Gives `undefined` if the head at `start` is not all there, or its framing is in doubt. */
  parse(bytes: Buffer, start: number): Head | undefined {
    const limit = Math.min(bytes.length, start + MAX_HEAD_BYTES);
    let at = start;
    while (at < limit && bytes[at] >= A && bytes[at] <= Z) at++;
    if (at === start || at + 1 >= limit || bytes[at] !== SPACE || bytes[at + 1] !== SLASH)
      return undefined;
    const method = methodOf(bytes, start, at);

    const targetStart = ++at;
    let mark = -1;
    let isTargetPlain = true;
    for (; at < limit; at++) {
      const byte = bytes[at];
      if (byte <= SPACE || byte === DELETE) break;
      if (byte === QUESTION_MARK && mark < 0) mark = at;
      if (byte === HASH || byte > DELETE) isTargetPlain = false;
    }
    if (method === 'CONNECT' || !hasText(bytes, at, limit, VERSION)) return undefined;

    const blockStart = at + VERSION.length;
    const block = this.readBlock(bytes, blockStart, limit);
    if (block === undefined) return undefined;
    const target = bytes.toString('latin1', targetStart, at);
    const pathEnd = (mark < 0 ? at : mark) - targetStart;
    const byteLength = blockStart + this.lastText.length - start;
    return { method, target, pathEnd, isTargetPlain, block, byteLength };
  }

  private readBlock(bytes: Buffer, start: number, limit: number): HeaderBlock | undefined {
    if (this.lastBlock && hasText(bytes, start, limit, this.lastText)) return this.lastBlock;
    // After a head without headers this finds a later end, and the empty line is refused below.
    const end = findHeadEnd(bytes, start, limit);
    if (end < 0) return undefined;
    this.lastText = bytes.toString('latin1', start, end + HEAD_END.length);
    const text = this.lastText.slice(0, -HEAD_END.length);
    return (this.lastBlock = this.parseAsVariation(text) ?? this.parseAnew(text));
  }

  private parseAnew(text: string): HeaderBlock | undefined {
    const block = parseBlock(text);
    const varying = block?.isPlain
      ? (VARYING_HEADER.exec(text) ?? VARYING_LENGTH.exec(text))
      : null;
    this.template = undefined;
    if (block && varying) {
      const start = varying.index + varying[1].length;
      const [before, after] = [text.slice(0, start), text.slice(varying.index + varying[0].length)];
      this.template = { block, name: varying[2].toLowerCase(), before, after };
    }
    return block;
  }

  /** For a block that differs from the template in that one value. */
  private parseAsVariation(text: string): HeaderBlock | undefined {
    if (this.template === undefined) return undefined;
    const { block, name, before, after } = this.template;
    const end = text.length - after.length;
    // V8 compares whole strings several times faster than it runs `startsWith`.
    if (text.slice(0, before.length) !== before || text.slice(end) !== after) return undefined;
    const value = text.slice(before.length, end);
    const isLength = name === 'content-length';
    if (!(isLength ? DIGITS : VISIBLE).test(value)) return undefined;
    const headers = { ...block.headers };
    headers[name] = value;
    const bodyBytes = isLength ? Number(value) : block.bodyBytes;
    return { headers, bodyBytes, asksToClose: block.asksToClose, isPlain: true };
  }
}

function parseBlock(text: string): HeaderBlock | undefined {
  const lines = text.split('\r\n');
  if (lines.length > MAX_HEADERS) return undefined;
  const headers: Record<string, string> = {};
  let bodyBytes: HeaderBlock['bodyBytes'] | undefined;
  let asksToClose = false;
  let isPlain = true;
  for (const line of lines) {
    const match = HEADER_LINE.exec(line);
    if (match === null) return undefined;
    const name = match[1].toLowerCase();
    const sent = match[2];
    switch (name) {
      case 'content-length':
        if (bodyBytes !== undefined || !LENGTH.test(sent)) return undefined;
        bodyBytes = Number(sent);
        break;
      case 'transfer-encoding':
        if (bodyBytes !== undefined || !CHUNKED.test(sent)) return undefined;
        bodyBytes = 'chunked';
        break;
      case 'upgrade':
        return undefined;
      case 'connection':
        asksToClose = CLOSE.test(sent);
        isPlain &&= asksToClose || KEEP_ALIVE.test(sent);
        break;
      case 'expect':
      case 'proxy-connection':
        isPlain = false;
    }
    // Node joins some repeated headers and drops others. And `trim` would take a no-break space.
    if (name in headers || sent.includes('\xa0')) isPlain = false;
    headers[name] = sent.trim();
  }
  isPlain &&= headers.host !== undefined;
  return { headers, bodyBytes: bodyBytes ?? 0, asksToClose, isPlain };
}
