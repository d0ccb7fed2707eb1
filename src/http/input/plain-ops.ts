/**
 * Reads the commonest batches straight from their bytes: those whose ops come in a few patterns, and
 * within a pattern differ only in their key and amount. The general reader reads the first op of each
 * pattern, and the others are copies of it. Anything else, valid or not, is left to the general
 * reader, so nothing here ever refuses.
 */
import { MAX_KEY_BYTES } from '../../store/bounds.js';
import type { Operation } from '../../store/key-spaces.js';
import { type JsonObject, parseJson } from '../../text/json.js';
import type { AppSettings } from '../context.js';
import { Refusal } from '../replies/problem.js';
import type { BatchOps, OpKind } from './batch-ops.js';

/** A body is read in one go. It has room for fewer ops than a batch may hold. */
const MAX_BYTES = 2 ** 17;
/** Each op may be compared with all of them. */
const MAX_PATTERNS = 16;
const MAX_VALUES_PER_OP = 32;
/** A double holds a number of this many digits exactly, and every amount may be so large. */
const MAX_DIGITS = 15;

const START = /^\{"ops": ?\[/;
const END = /^\]\}\n?$/;
/** What comes before the key, the key, and the rest: ASCII with no escape and no inner object. */
const OP = /(\{"op": ?"[a-z.]+", ?"key": ?")([^"]*)"[ -[\]-z]*\}/y;

const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const NINE = 0x39;
const BACKSLASH = 0x5c;
const TILDE = 0x7e;

const NO_MATCH = -1;

/** A part of the body. */
interface Span {
  start: number;
  length: number;
}

/** The first op of its pattern, and the text around its key and its amount. */
interface Pattern {
  first: Operation;
  copy: NonNullable<OpKind['plain']>['copy'];
  beforeKey: Span;
  afterKey: Span;
  /** Left out if it names no amount. */
  afterAmount: Span | undefined;
}

export function readPlainOps(
  body: Buffer,
  kinds: BatchOps,
  settings: AppSettings,
): Operation[] | undefined {
  return body.length > MAX_BYTES ? undefined : new PlainReader(body, kinds, settings).readAll();
}

class PlainReader {
  private readonly body: Buffer;
  private readonly view: DataView;
  /** One character for each byte. */
  private readonly text: string;
  private readonly kinds: BatchOps;
  private readonly settings: AppSettings;
  private readonly patterns: Pattern[] = [];
  private readonly ops: Operation[] = [];

  constructor(body: Buffer, kinds: BatchOps, settings: AppSettings) {
    this.body = body;
    this.view = new DataView(body.buffer, body.byteOffset, body.length);
    this.text = body.toString('latin1');
    this.kinds = kinds;
    this.settings = settings;
  }

  readAll(): Operation[] | undefined {
    const { body, text, ops } = this;
    let at = START.exec(text)?.[0].length ?? NO_MATCH;
    while (at !== NO_MATCH) {
      at = this.readOp(at);
      if (at === NO_MATCH || at + 1 >= body.length) return undefined;
      if (body[at] !== COMMA) return END.test(text.slice(at)) ? ops : undefined;
      at += body[at + 1] === SPACE ? 2 : 1;
    }
    return undefined;
  }

  /** Gives where the op ends, or `NO_MATCH`. */
  private readOp(start: number): number {
    const { patterns } = this;
    for (let i = 0; i < patterns.length; i++) {
      const end = this.readAs(patterns[i], start);
      if (end !== NO_MATCH) return end;
    }
    const pattern = patterns.length < MAX_PATTERNS ? this.patternAt(start) : undefined;
    if (pattern === undefined) return NO_MATCH;
    patterns.push(pattern);
    return this.readAs(pattern, start);
  }

  private readAs(
    { first, copy, beforeKey, afterKey, afterAmount }: Pattern,
    start: number,
  ): number {
    const { body, text } = this;
    if (!this.repeats(beforeKey, start)) return NO_MATCH;
    const keyStart = start + beforeKey.length;
    const keyEnd = plainKeyEnd(body, keyStart);
    if (keyEnd === NO_MATCH || !this.repeats(afterKey, keyEnd)) return NO_MATCH;
    let end = keyEnd + afterKey.length;
    let amount: number | undefined;
    if (afterAmount !== undefined) {
      const amountEnd = integerEnd(body, end);
      if (amountEnd === NO_MATCH || !this.repeats(afterAmount, amountEnd)) return NO_MATCH;
      amount = integerOf(body, end, amountEnd);
      end = amountEnd + afterAmount.length;
    }
    this.ops.push(copy(first, text.slice(keyStart, keyEnd), amount));
    return end;
  }

  private repeats({ start, length }: Span, at: number): boolean {
    const { body, view } = this;
    if (at + length > body.length) return false;
    let i = 0;
    for (; i + 4 <= length; i += 4)
      if (view.getInt32(start + i, true) !== view.getInt32(at + i, true)) return false;
    for (; i < length; i++) if (body[start + i] !== body[at + i]) return false;
    return true;
  }

  private patternAt(start: number): Pattern | undefined {
    OP.lastIndex = start;
    const match = OP.exec(this.text);
    if (match === null) return undefined;
    const [json, head, key] = match;
    const read = this.readGenerally(json);
    if (read === undefined) return undefined;
    const { given, first } = read;
    const { plain } = this.kinds.kindOf(first);
    if (!plain || !given.names.slice(2).every((name) => plain.fields.includes(name)))
      return undefined;

    const span = (from: number, to: number): Span => ({ start: start + from, length: to - from });
    const keyEnd = head.length + key.length;
    // Without escapes, a string holds no quote. So this finds a field's name, and nothing else.
    const label = `"${plain.amount}":`;
    const labelStart = plain.amount === undefined ? -1 : json.indexOf(label, keyEnd);
    let amountStart = labelStart + label.length;
    if (json[amountStart] === ' ') amountStart++;
    const amountEnd = labelStart < 0 ? NO_MATCH : integerEnd(this.body, start + amountStart);
    const hasAmount = amountEnd !== NO_MATCH;
    return {
      first,
      copy: plain.copy,
      beforeKey: span(0, head.length),
      afterKey: span(keyEnd, hasAmount ? amountStart : json.length),
      afterAmount: hasAmount ? span(amountEnd - start, json.length) : undefined,
    };
  }

  private readGenerally(json: string): { given: JsonObject; first: Operation } | undefined {
    try {
      const given = parseJson(json, MAX_VALUES_PER_OP) as JsonObject;
      return { given, first: this.kinds.read(given, 0, this.settings) };
    } catch (error) {
      const isBadInput = [Refusal, SyntaxError, RangeError].some((kind) => error instanceof kind);
      if (isBadInput) return undefined;
      throw error;
    }
  }
}

/** Where the closing quote is, if the key is plain. One that could be "." or ".." is not. */
function plainKeyEnd(body: Buffer, start: number): number {
  const last = Math.min(body.length - 1, start + MAX_KEY_BYTES);
  for (let at = start; at <= last; at++) {
    const code = body[at];
    if (code === QUOTE) return at > start && body[start] !== DOT ? at : NO_MATCH;
    if (code < SPACE || code > TILDE || code === BACKSLASH) return NO_MATCH;
  }
  return NO_MATCH;
}

/** It must not be missing or too long, nor have a leading zero, which JSON forbids. */
function integerEnd(body: Buffer, start: number): number {
  const first = start < body.length && body[start] === MINUS ? start + 1 : start;
  let at = first;
  while (at < body.length && body[at] >= ZERO && body[at] <= NINE) at++;
  const digits = at - first;
  const isPlain = digits > 0 && digits <= MAX_DIGITS && (digits === 1 || body[first] !== ZERO);
  return isPlain ? at : NO_MATCH;
}

function integerOf(body: Buffer, start: number, end: number): number {
  const isNegative = body[start] === MINUS;
  let value = 0;
  for (let at = isNegative ? start + 1 : start; at < end; at++)
    value = 10 * value + (body[at] - ZERO);
  // Unlike a minus sign, a subtraction never gives -0.
  return isNegative ? 0 - value : value;
}
