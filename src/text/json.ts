import { quote } from './quote.js';

/** A number as it was written, so that no digit is lost. */
export class JsonNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** Fields in the order written. The objects of a list mostly have the same names, and share them. */
export class JsonObject {
  static readonly EMPTY = new JsonObject([], []);

  readonly names: readonly string[];
  readonly values: readonly JsonValue[];

  constructor(names: readonly string[], values: readonly JsonValue[]) {
    this.names = names;
    this.values = values;
  }

  get(name: string): JsonValue | undefined {
    const at = this.names.indexOf(name);
    return at < 0 ? undefined : this.values[at];
  }
}

export type JsonValue = null | boolean | string | JsonNumber | JsonValue[] | JsonObject;

const MAX_DEPTH = 16;
const SHORT_STRING = 32;
const FEW_FIELDS = 8;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
// eslint-disable-next-line no-control-regex -- JSON forbids exactly these inside a string
const PLAIN_STRING = /"[^"\\\x00-\x1f]*"/y;
// eslint-disable-next-line no-control-regex -- the same
const NEEDS_ESCAPE = /["\\\x00-\x1f]/;
const KEYWORDS = Object.entries({ true: true, false: false, null: null });

// Codes, since comparing them is cheaper than comparing strings of one character.
const END = -1;
const SPACE = 0x20;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
const OPEN_BRACKET = 0x5b;
const CLOSE_BRACKET = 0x5d;
const COMMA = 0x2c;
const COLON = 0x3a;
const WHITE_SPACE = [...' \n\r\t'].map((character) => character.charCodeAt(0));

/**
 * Reads untrusted JSON. Unlike `JSON.parse`, it keeps numbers exact, refuses a repeated field, and
 * bounds what it allocates. Throws a `SyntaxError` that gives the position, or a `RangeError`
 * once it has met more than `maxValues` values.
 */
export function parseJson(text: string, maxValues: number): JsonValue {
  return new JsonReader(text, maxValues).document();
}

/** For whole characters. Most text needs no escape, and then this is quicker than `JSON.stringify`. */
export function jsonString(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

class JsonReader {
  private readonly text: string;
  /** The field names of the latest object that had no escapes in them. The next may repeat them. */
  private recentNames: readonly string[] = [];
  private valuesLeft: number;
  private at = 0;

  constructor(text: string, maxValues: number) {
    this.text = text;
    this.valuesLeft = maxValues;
  }

  document(): JsonValue {
    const value = this.value(0);
    if (this.peek() !== END) throw this.fault('expected the end');
    return value;
  }

  private value(depth: number): JsonValue {
    if (this.valuesLeft-- === 0) throw new RangeError('too many JSON values');
    if (depth > MAX_DEPTH) throw this.fault(`nested more than ${MAX_DEPTH} deep`);
    switch (this.peek()) {
      case QUOTE:
        return this.string();
      case OPEN_BRACE:
        return this.object(depth);
      case OPEN_BRACKET:
        return this.array(depth);
      default:
        return this.literal();
    }
  }

  private object(depth: number): JsonObject {
    this.at++;
    if (this.take(CLOSE_BRACE)) return JsonObject.EMPTY;
    const { recentNames } = this;
    const values = new Array<JsonValue>(Math.min(recentNames.length, FEW_FIELDS));
    let count = 0;
    // The recent names hold no repeat, so this set is needed only from the first name that differs
    // from them.
    let names: Set<string> | undefined;
    do {
      if (this.peek() !== QUOTE) throw this.fault('expected a field name in double quotes');
      if (
        names !== undefined ||
        count === recentNames.length ||
        !this.takeName(recentNames[count])
      ) {
        names ??= new Set(recentNames.slice(0, count));
        const name = this.string();
        if (names.has(name)) throw this.fault(`the field ${quote(name)} is given twice`);
        names.add(name);
      }
      if (!this.take(COLON)) throw this.fault('expected ":"');
      values[count++] = this.value(depth + 1);
    } while (this.take(COMMA));
    if (!this.take(CLOSE_BRACE)) throw this.fault('expected "," or "}"');
    if (names === undefined && count === recentNames.length)
      return new JsonObject(recentNames, values);

    const own = names === undefined ? recentNames.slice(0, count) : [...names];
    if (!own.some((name) => NEEDS_ESCAPE.test(name))) this.recentNames = own;
    return new JsonObject(own, values.slice(0, count));
  }

  private array(depth: number): JsonValue[] {
    const array: JsonValue[] = [];
    this.at++;
    if (this.take(CLOSE_BRACKET)) return array;
    do array.push(this.value(depth + 1));
    while (this.take(COMMA));
    if (!this.take(CLOSE_BRACKET)) throw this.fault('expected "," or "]"');
    return array;
  }

  private takeName(name: string): boolean {
    const { text } = this;
    const start = this.at + 1;
    const end = start + name.length;
    if (end >= text.length || text.charCodeAt(end) !== QUOTE) return false;
    for (let i = 0; i < name.length; i++) {
      if (text.charCodeAt(start + i) !== name.charCodeAt(i)) return false;
    }
    this.at = end + 1;
    return true;
  }

  private string(): string {
    const { text, at: start } = this;
    // Most strings are short, and on those a loop beats the call to a regular expression.
    for (let at = start + 1; at < Math.min(start + SHORT_STRING, text.length); at++) {
      const code = text.charCodeAt(at);
      if (code < SPACE || code === BACKSLASH) break;
      if (code !== QUOTE) continue;
      this.at = at + 1;
      return text.slice(start + 1, at);
    }
    if (this.skip(PLAIN_STRING)) return text.slice(start + 1, this.at - 1);
    let end = start + 1;
    while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    try {
      const string = JSON.parse(text.slice(start, end + 1)) as string;
      this.at = end + 1;
      return string;
    } catch {
      throw this.fault('a string is not closed, or holds a bad escape or a control character');
    }
  }

  private literal(): JsonNumber | boolean | null {
    const start = this.at;
    if (this.skip(NUMBER)) return new JsonNumber(this.text.slice(start, this.at));
    for (const [word, value] of KEYWORDS) {
      if (!this.text.startsWith(word, start)) continue;
      this.at += word.length;
      return value;
    }
    throw this.fault('expected a value');
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  /** Moves past white space, and gives the code of the character after it. */
  private peek(): number {
    for (const { text } = this; this.at < text.length; this.at++) {
      const next = text.charCodeAt(this.at);
      if (next > SPACE || !WHITE_SPACE.includes(next)) return next;
    }
    return END;
  }

  private take(code: number): boolean {
    if (this.peek() !== code) return false;
    this.at++;
    return true;
  }

  private fault(cause: string): SyntaxError {
    return new SyntaxError(`${cause} at character ${this.at + 1}`);
  }
}
