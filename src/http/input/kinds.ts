/** The kinds of value that an argument can have. */
import { COUNTER_MAX, COUNTER_MIN, MAX_DURATION_MS, MAX_KEY_BYTES } from '../../store/bounds.js';
import { timeOfDayMs } from '../../store/test-clock.js';
import { JsonNumber, type JsonValue } from '../../text/json.js';
import { parseDuration, parseTime } from '../../text/units.js';
import { Refusal } from '../replies/problem.js';
import { type Field, field, invalidField, optional } from './fields.js';

const INTEGER = /^[+-]?\d{1,40}$/;
const MAX_EXACT_DIGITS = 15;
const ZERO = 0x30;
const DURATION_FORMS = 'such as 250ms, 1.5s, 5m, 2h or 7d (at most 36500d)';

export const INT64_FORM = `a whole number in digits, from ${COUNTER_MIN} to ${COUNTER_MAX}`;

export function parseInt64(text: string): bigint | undefined {
  if (!INTEGER.test(text)) return undefined;
  const value = BigInt(text);
  return value >= COUNTER_MIN && value <= COUNTER_MAX ? value : undefined;
}

/** Says what is wrong with a key, if anything is. */
export function keyFault(key: string): string | undefined {
  if (key === '') return 'is empty; give at least one character';
  if (key === '.' || key === '..') return `is "${key}", which a URL cannot carry; choose another`;
  // A UTF-16 unit takes at most three bytes, so most keys need no counting.
  if (3 * key.length > MAX_KEY_BYTES && Buffer.byteLength(key) > MAX_KEY_BYTES) {
    return `is longer than ${MAX_KEY_BYTES} bytes of UTF-8; shorten or hash it`;
  }
  return key.isWellFormed() ? undefined : 'holds a lone surrogate; send whole characters';
}

export function checkKey(key: string): string {
  const fault = keyFault(key);
  if (fault !== undefined) throw new Refusal('invalid_key', `The key ${fault}.`);
  return key;
}

export const key = field(
  { type: 'string', minLength: 1, maxLength: MAX_KEY_BYTES },
  (given, name) => {
    if (typeof given !== 'string') throw invalidField(name, 'a string', given);
    return checkKey(given);
  },
);

export const int64 = field(
  { type: ['integer', 'string'], format: 'int64', pattern: INTEGER.source },
  (given, name) => {
    const value = parseInt64(numeral(given));
    if (value === undefined) throw invalidField(name, INT64_FORM, given);
    return value;
  },
);

export const durationMs = field({ type: ['string', 'number'], minimum: 0 }, (given, name) => {
  const ms = parseDuration(numeral(given));
  if (ms !== undefined && ms <= MAX_DURATION_MS) return ms;
  throw invalidField(name, `a duration ${DURATION_FORMS}`, given);
});

/** `none` reads as `undefined`, which to the store means no expiry. */
export const ttlMs = field({ type: ['string', 'number'], exclusiveMinimum: 0 }, (given, name) => {
  if (given === 'none') return undefined;
  const ms = parseDuration(numeral(given));
  if (ms !== undefined && ms > 0 && ms <= MAX_DURATION_MS) return ms;
  throw invalidField(name, `"none" or a duration above zero ${DURATION_FORMS}`, given);
});

export function durationWithin(minMs: 0 | 1, maxHours: number): Field<number> {
  const expected = `a duration ${minMs > 0 ? 'above zero and ' : ''}up to ${maxHours}h, such as 30s`;
  return field({ type: ['string', 'number'], minimum: minMs / 1000 }, (given, name) => {
    const ms = parseDuration(numeral(given));
    if (ms !== undefined && ms >= minMs && ms <= maxHours * 3_600_000) return ms;
    throw invalidField(name, expected, given);
  });
}

/** NaN unless `text` is an `INTEGER`. A number too long to be exact is out of every range. */
function parseWhole(text: string): number {
  let value = 0;
  let at = 0;
  // A loop over plain digits beats the calls into V8's runtime below.
  for (; at < text.length && at < MAX_EXACT_DIGITS; at++) {
    const digit = text.charCodeAt(at) - ZERO;
    if (digit < 0 || digit > 9) break;
    value = value * 10 + digit;
  }
  if (at > 0 && at === text.length) return value;
  // Adding 0 turns -0 into 0.
  return INTEGER.test(text) ? Number(text) + 0 : NaN;
}

export function wholeNumber(min: number, max: number): Field<number> {
  return field({ type: 'integer', minimum: min, maximum: max }, (given, name) => {
    const count = parseWhole(numeral(given));
    if (count >= min && count <= max) return count;
    throw invalidField(name, `a whole number from ${min} to ${max}`, given);
  });
}

export const keyPrefix = field({ type: 'string', maxLength: MAX_KEY_BYTES }, (given, name) => {
  const isText = typeof given === 'string' && given.isWellFormed();
  if (isText && Buffer.byteLength(given) <= MAX_KEY_BYTES) return given;
  throw invalidField(name, `a string of at most ${MAX_KEY_BYTES} bytes of UTF-8`, given);
});

/** Text that the service handed out, and that means nothing to the caller. */
export function opaqueText(expected: string, maxLength: number): Field<string> {
  const pattern = new RegExp(`^[!-~]{1,${maxLength}}$`);
  return field({ type: 'string', pattern: pattern.source }, (given, name) => {
    if (typeof given === 'string' && pattern.test(given)) return given;
    throw invalidField(name, expected, given);
  });
}

const snapshotId = opaqueText('the "id" that POST /v1/snapshots gave', 128);
export const cursorText = opaqueText('the "cursor" of the page before', 16 * 1024);

export const SNAPSHOT_FIELDS = { snapshot: optional(snapshotId, 'Reads as of this snapshot.') };

export const flag = field({ type: 'boolean' }, (given, name) => {
  if (given === true || given === 'true') return true;
  if (given === false || given === 'false') return false;
  throw invalidField(name, 'true or false', given);
});

export function numeral(given: JsonValue): string {
  if (given instanceof JsonNumber) return given.text;
  return typeof given === 'string' ? given : '';
}

/** `expiresAt`, which may stand wherever `ttl` is taken. */
export function expiresAtField(maxAheadMs = MAX_DURATION_MS): Field<number | undefined> {
  const time = field({ type: 'string', format: 'date-time' }, (given, name) => {
    const timeMs = typeof given === 'string' ? parseTime(given) : undefined;
    if (timeMs === undefined) {
      throw invalidField(name, 'a time with an offset, such as 2030-01-31T23:00:00Z', given);
    }
    const aheadMs = timeMs - timeOfDayMs();
    if (aheadMs > 0 && aheadMs <= maxAheadMs) return timeMs;
    const bound = aheadMs > 0 ? `at most ${maxAheadMs / 86_400_000}d from now` : 'in the future';
    throw invalidField(name, bound, given);
  });
  return optional(time, 'In place of "ttl": the time of the expiry, in RFC 3339.');
}

/** Gives `expiresAt`. A `ttl` of `none` counts as given. */
export function readExpiresAt(args: {
  ttl: unknown;
  expiresAt: number | undefined;
}): number | undefined {
  if (args.expiresAt === undefined || !Object.hasOwn(args, 'ttl')) return args.expiresAt;
  throw new Refusal('invalid_argument', 'Give either "ttl" or "expiresAt", not both.');
}
