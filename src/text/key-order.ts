/** The order of keys: by their UTF-8 bytes, which is by code point. All texts here are well formed. */

const FIRST_SURROGATE = 0xd800;
const AFTER_SURROGATES = 0xe000;
const LAST_CODE_POINT = 0x10ffff;

/** JavaScript's `<` goes by UTF-16 units, and so puts 😀 before U+E000 to U+FFFF. */
export function compareUtf8(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let at = 0; at < length; at++) {
    const first = a.charCodeAt(at);
    const second = b.charCodeAt(at);
    if (first !== second) return rankOf(first) - rankOf(second);
  }
  return a.length - b.length;
}

function rankOf(unit: number): number {
  return unit >= FIRST_SURROGATE && unit < AFTER_SURROGATES ? unit + 0x10000 : unit;
}

/** The least text that is greater than `key`. */
export function justAfter(key: string): string {
  return `${key}\0`;
}

/** The least text that is greater than all that start with `prefix`, if there is one. */
export function endOfPrefix(prefix: string): string | undefined {
  const points = Array.from(prefix, (character) => character.codePointAt(0) as number);
  const at = points.findLastIndex((point) => point < LAST_CODE_POINT);
  if (at < 0) return undefined;
  const next = points[at] + 1 === FIRST_SURROGATE ? AFTER_SURROGATES : points[at] + 1;
  return String.fromCodePoint(...points.slice(0, at), next);
}

/** The later of two lower bounds. */
export function laterStart(a = '', b = ''): string {
  return compareUtf8(a, b) < 0 ? b : a;
}

/** The earlier of two upper bounds, where `undefined` is no bound. */
export function earlierEnd(a: string | undefined, b: string | undefined): string | undefined {
  if (a === undefined || b === undefined) return a ?? b;
  return compareUtf8(a, b) < 0 ? a : b;
}
