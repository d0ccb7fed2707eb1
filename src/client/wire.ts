/** How keys, numbers and replies are spelled in HTTP. */
import { TallycacheError } from './errors.js';
import type { Integer } from './types.js';

export type Query = Record<string, string | number | boolean | undefined>;

/** Inside a JSON string every quote is escaped, so this matches only real fields. */
const INT64_FIELD = /([{,]\s*"(?:value|sum)"\s*:\s*)(-?\d+)/g;

/** Node 20 shows a reviver no digits, so the 64-bit fields are wrapped as text beforehand. */
export function parseExact(json: string): unknown {
  return JSON.parse(json.replace(INT64_FIELD, '$1["$2"]'), (name, value: unknown) =>
    (name === 'value' || name === 'sum') && Array.isArray(value)
      ? BigInt(value[0] as string)
      : value,
  );
}

export function digits(value: Integer | undefined, name: string): string | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  throw new TallycacheError('invalid_argument', `"${name}" must be a bigint or a safe integer.`);
}

/** The service reads a bare number as seconds, where a JavaScript caller may mean milliseconds. */
export function duration(value: string | undefined, name: string): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  throw new TallycacheError('invalid_argument', `"${name}" needs a unit, as in '250ms' or '5m'.`);
}

/** Slashes are encoded too, or fetch would resolve `a/../b` to `b`. No encoding saves `..` itself. */
export function keyPath(route: string, key: string): string {
  if (typeof key !== 'string' || /^\.{0,2}$/.test(key) || hasLoneSurrogate(key)) {
    const rule = 'A key is a string of whole characters, other than "", "." and "..".';
    throw new TallycacheError('invalid_key', rule);
  }
  return `/v1/${route}/${encodeURIComponent(key)}`;
}

export function queryString(query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => {
    if (value === undefined) return [];
    if (!hasLoneSurrogate(String(value))) return [`${name}=${encodeURIComponent(value)}`];
    throw new TallycacheError('invalid_argument', `"${name}" holds a lone surrogate.`);
  });
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}

export function hasLoneSurrogate(text: string): boolean {
  return /\p{Surrogate}/u.test(text);
}

/** The parts of a request that make a write take effect once, however often it is sent. */
export function once(key: string | false = randomKey()): {
  headers: Record<string, string>;
  isRepeatable: boolean;
} {
  if (key === false) return { headers: {}, isRepeatable: false };
  if (!/^[ -~]{1,255}$/.test(key)) {
    const rule = 'An idempotency key is 1 to 255 printable ASCII characters.';
    throw new TallycacheError('invalid_argument', rule);
  }
  return { headers: { 'idempotency-key': JSON.stringify(key) }, isRepeatable: true };
}

/** `randomUUID` is missing from pages that are served over plain HTTP. */
function randomKey(): string {
  return toBase64(crypto.getRandomValues(new Uint8Array(15)));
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
