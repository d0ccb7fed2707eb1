import { createHash } from 'node:crypto';
import type { Batch } from '../batch.js';
import { DEFAULT_NAME, type Series } from '../rule.js';
import type { Rules } from '../rules.js';

export const OVERFLOW_SERIES: Series = { name: DEFAULT_NAME, labels: [['overflow', 'true']] };

const DOUBLE_BITS = 53;
const DIGEST_LENGTH = 32;

export interface Point {
  /** Empty for the overflow. No counter has an empty key. */
  key: string;
  series: Series;
  delta: bigint;
  cancelled: bigint;
}

export function pointsOf(
  { deltas, overflow, overflowCancelled = 0n }: Batch,
  rules: Rules,
): Point[] {
  const points = deltas.map(([key, delta, cancelled = 0n]) => ({
    key,
    series: rules.seriesOf(key),
    delta,
    cancelled,
  }));
  if (overflow !== 0n || overflowCancelled !== 0n) {
    points.push({
      key: '',
      series: OVERFLOW_SERIES,
      delta: overflow,
      cancelled: overflowCancelled,
    });
  }
  return points;
}

/** Terms that add up to `value`, each of which a double holds exactly. Nearly always there is one. */
export function exactDoubles(value: bigint): bigint[] {
  if (value < 0n) return exactDoubles(-value).map((term) => -term);
  if (value <= Number.MAX_SAFE_INTEGER) return [value];
  const spareBits = BigInt(value.toString(2).length - DOUBLE_BITS);
  const top = (value >> spareBits) << spareBits;
  return top === value ? [top] : [top, ...exactDoubles(value - top)];
}

export interface Alphabet {
  /** Matches each character to escape, the marker among them. */
  unsafe: RegExp;
  marker: string;
  maxLength: number;
}

/**
 * Writes each unsafe byte as the marker and two hex digits, so that different texts stay different.
 * A text that is too long is cut, and ends in two markers and a digest of the whole text. No escape
 * has two markers in a row.
 */
export function escapeText(text: string, { unsafe, marker, maxLength }: Alphabet): string {
  const escaped = text.replace(unsafe, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, `${marker}$&`),
  );
  if (escaped.length <= maxLength) return escaped;
  const digest = createHash('sha256').update(text).digest('hex').slice(0, DIGEST_LENGTH);
  const ending = marker + marker + digest;
  return escaped.slice(0, maxLength - ending.length) + ending;
}
