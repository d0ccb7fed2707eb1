/** How keys, numbers and times are written in a request. */
import { invalid, TallycacheError } from '../errors.js';
import type { Holding, Integer, KeyFilter, Time } from '../types.js';

export type Query = Record<string, string | number | boolean | undefined>;

/** What no proxy changes in a path, and what needs no escape in a URL or in JSON. */
export const PLAIN_KEY = /^[\w:@~-][\w:@~.-]*$/;

export function digits(value: Integer | undefined, name: string): string | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  throw invalid(name, 'a bigint or a safe integer');
}

/** Turns a bigint into a number, for options that stay below 2^53. Other values stay as they are. */
export function narrow<T>(value: T | bigint): T | number {
  return typeof value === 'bigint' ? Number(value) : value;
}

/** The service reads a bare number as seconds, where a JavaScript caller may mean milliseconds. */
export function duration(value: string | undefined, name: string): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  throw new TallycacheError('invalid_argument', `"${name}" needs a unit, as in '250ms' or '5m'.`);
}

/** `instanceof` fails for an object of another realm. Under Jest, all of Node's objects are that. */
export function isDate(value: unknown): value is Date {
  return Object.prototype.toString.call(value) === '[object Date]';
}

export function isArrayBuffer(value: unknown): value is ArrayBuffer {
  return Object.prototype.toString.call(value) === '[object ArrayBuffer]';
}

export function time(value: Time | undefined): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  if (isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  throw invalid('expiresAt', 'a valid Date, or text');
}

export function checkKey(key: string): string {
  if (
    typeof key === 'string' &&
    (PLAIN_KEY.test(key) || !(/^\.{0,2}$/.test(key) || hasLoneSurrogate(key)))
  )
    return key;
  const rule = 'A key is a string of whole characters, other than "", "." and "..".';
  throw new TallycacheError('invalid_key', rule);
}

/** A proxy may decode a path and tidy it, so any other than a plain key goes in the query. */
export function keyPath(route: string, key: string): string {
  if (PLAIN_KEY.test(checkKey(key))) return `/v1/${route}/${key}`;
  return `/v1/${route}/-?key=${encodeURIComponent(key)}`;
}

/** Gives nothing for a call without a hold, whose query then stays small. */
export function holdQuery({ hold, holdId, settle }: Holding): Query | undefined {
  if (hold === undefined && holdId === undefined && settle === undefined) return undefined;
  return { hold: duration(hold, 'hold'), holdId, settle };
}

/** A `Date` or `null` would be sent as its text, and select keys that nobody meant. */
export function filterQuery({ prefix, from, to, match }: KeyFilter): Query {
  for (const [name, value] of Object.entries({ from, to, match })) {
    if (value !== undefined && typeof value !== 'string') throw invalid(name, 'a string');
  }
  return { prefix, from, to, match };
}

/** Without the question mark. */
export function queryString(query?: Query): string {
  let text = '';
  for (const name in query) {
    const value = query[name];
    if (value === undefined) continue;
    if (hasLoneSurrogate(String(value))) {
      throw new TallycacheError('invalid_argument', `"${name}" holds a lone surrogate.`);
    }
    text += `${text && '&'}${name}=${encodeURIComponent(value)}`;
  }
  return text;
}

export function hasLoneSurrogate(text: string): boolean {
  return /\p{Surrogate}/u.test(text);
}

export function idempotencyHeaders(key: string): Record<string, string> {
  if (!/^[ -~]{1,255}$/.test(key)) {
    const rule = 'An idempotency key is 1 to 255 printable ASCII characters.';
    throw new TallycacheError('invalid_argument', rule);
  }
  return { 'idempotency-key': JSON.stringify(key) };
}

export function toBase64(bytes: Uint8Array): string {
  let binary = '';
  for (let at = 0; at < bytes.length; at += 8192) {
    binary += String.fromCharCode(...bytes.subarray(at, at + 8192));
  }
  return btoa(binary);
}

export function fromBase64(text: string): Uint8Array {
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}
