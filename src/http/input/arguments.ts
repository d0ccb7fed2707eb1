/**
 * Reading and checking what a request carries: its query, its headers and its body.
 */
import { DecodeError, decodeText } from '../../text/decode.js';
import { JsonObject, type JsonValue, parseJson } from '../../text/json.js';
import { quote } from '../../text/quote.js';
import { Refusal } from '../replies/problem.js';
import type { Route } from '../route.js';
import { charsetOf } from './body.js';
import { checkKey, key as keyField } from './kinds.js';

/** Room for the largest batch with every field of every op, and no more. */
const MAX_JSON_VALUES = 128 * 1024;
const MAX_FORM_LENGTH = 64 * 1024;

/** Up to this many names, a search is quicker than a set. */
const FEW_NAMES = 8;

/** Arguments in the order of their arrival. */
class Given {
  readonly names: string[] = [];
  readonly values: JsonValue[] = [];
  private seen: Set<string> | undefined;

  addName(name: string): void {
    const { names } = this;
    if (names.length === FEW_NAMES) this.seen = new Set(names);
    if (this.seen ? this.seen.has(name) : names.includes(name)) {
      throw new Refusal('invalid_argument', `${quote(name)} is given twice; give it once.`);
    }
    this.seen?.add(name);
    names.push(name);
  }
}

/** What the query and the body give, unchecked. */
export function gatherArguments(query: string, body: Buffer, contentType?: string): JsonObject {
  if (query === '' && body.length === 0) return JsonObject.EMPTY;
  const given = new Given();
  addForm(given, query);
  if (body.length > 0) addBody(given, body, contentType);
  return new JsonObject(given.names, given.values);
}

/** Adds the pairs of a query or a form. Unlike `URLSearchParams`, it never repairs bad escapes. */
function addForm(given: Given, form: string): void {
  const hasEscapes = form.includes('%') || form.includes('+');
  // Each search goes on from the last, or many pairs without a value would take quadratic time.
  for (let start = 0, equals = -1, end; start < form.length; start = end + 1) {
    end = indexOrEnd(form, '&', start);
    if (end === start) continue;
    if (equals < start) equals = indexOrEnd(form, '=', start);
    const name = form.slice(start, Math.min(equals, end));
    const value = form.slice(equals + 1, end);
    given.addName(hasEscapes ? decodeFormText(name) : name);
    given.values.push(hasEscapes ? decodeFormText(value) : value);
  }
}

function indexOrEnd(text: string, character: string, from: number): number {
  const at = text.indexOf(character, from);
  return at < 0 ? text.length : at;
}

/** Goes by the first character, since `curl -d` labels JSON as a form. */
function addBody(given: Given, body: Buffer, contentType: string | undefined): void {
  const text = readText(body, contentType);
  const first = /\S/.exec(text)?.[0];
  if (first === '{') {
    const { names, values } = readObject(text);
    for (const [at, name] of names.entries()) {
      given.addName(name);
      given.values.push(values[at]);
    }
  } else if (first === '[' || text.length > MAX_FORM_LENGTH) {
    throw new Refusal('invalid_body', 'The body must be a JSON object, or a short form.');
  } else {
    addForm(given, text.trim());
  }
}

function readText(body: Buffer, contentType: string | undefined): string {
  try {
    return decodeText(body, charsetOf(contentType));
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw new Refusal('invalid_body', `The body cannot be read: ${error.message}.`);
  }
}

function readObject(text: string): JsonObject {
  try {
    return parseJson(text, MAX_JSON_VALUES) as JsonObject;
  } catch (error) {
    if (error instanceof RangeError) {
      throw new Refusal('too_large', `The body holds over ${MAX_JSON_VALUES} values; split it.`);
    }
    if (!(error instanceof SyntaxError)) throw error;
    throw new Refusal('invalid_body', `The JSON body cannot be read: ${error.message}.`);
  }
}

function decodeFormText(text: string): string {
  if (!text.includes('%') && !text.includes('+')) return text;
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    throw new Refusal(
      'invalid_argument',
      `${quote(text)} is not percent-encoded UTF-8; write a literal % as %25.`,
    );
  }
}

/** Stands in the path for a key that is in the query, where no proxy tidies `a//b` or `x/../y`. */
export const KEY_PLACEHOLDER = '-';

/** For a request with the argument `key`: its whole key, and its other arguments. */
export function takeKeyArgument(
  route: Route,
  inPath: string,
  given: JsonObject,
): [key: string, rest: JsonObject] {
  // In a path with `{name}/{key}`, the name stays at the start of the key.
  const head = route.path.includes('{name}') ? `${inPath.split('/', 1)[0]}/` : '';
  if (inPath !== head + KEY_PLACEHOLDER) {
    throw new Refusal(
      'invalid_argument',
      `With the argument "key", the key in the path must be "${KEY_PLACEHOLDER}".`,
    );
  }
  const at = given.names.indexOf('key');
  const key = checkKey(head + keyField.read(given.values[at], 'key'));
  return [key, new JsonObject(given.names.toSpliced(at, 1), given.values.toSpliced(at, 1))];
}
