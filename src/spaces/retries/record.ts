/**
 * An idempotency record is what the store remembers of a request with an idempotency key: its
 * fingerprint and its results. The records are saved, so their keys and texts are a stored format.
 */
import type { HoldReport } from '../../store/holds.js';
import type { KeySpaces, Operation, Result } from '../../store/key-spaces.js';
import { digest } from '../../store/operations.js';
import { TextWriter } from '../../text/text-writer.js';
import type { Standing } from '../limits/judge.js';

/** Scoped to the first key that the request addresses. The length keeps the two parts apart. */
export function idempotencyRecordKey(idempotencyKey: string, scope: string): string {
  return `${idempotencyKey.length}:${idempotencyKey}${scope}`;
}

export function scopeOfIdempotencyRecord(key: string): string {
  return key.slice(key.indexOf(':') + 1 + parseInt(key));
}

function describe(operation: Operation, spaces: KeySpaces): unknown[] {
  return spaces.traitsOf(operation).fingerprint(operation);
}

/** For a write to one counter or limit, whose arguments are shorter than a hash of them. */
export function fingerprintOfOne(operation: Operation, spaces: KeySpaces): string {
  return describe(operation, spaces).join();
}

export function fingerprintOfBatch(operations: readonly Operation[], spaces: KeySpaces): string {
  const described = operations.map((operation) => [operation.key, ...describe(operation, spaces)]);
  const text = JSON.stringify(described, (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );
  return `#${digest(text)}`;
}

type PackedStanding = [
  limit: number,
  used: number,
  remaining: number,
  resetMs: number,
  retryAfterMs: number,
];
type PackedLimit = [allowed: boolean, ...PackedStanding[]];
type PackedResult =
  | [value: string, ttlMs: number | null]
  | PackedLimit
  | (Omit<Result, 'value'> & { value?: string; held?: unknown });

const writer = new TextWriter();

/** A record is a JSON array. Its text is good until the next one is begun. */
export function beginRecord(): TextWriter {
  return writer.clear().text('[');
}

/** Adds the results as the last items. */
export function endRecord(text: TextWriter, results: readonly Result[]): TextWriter {
  for (const result of results) {
    if (result.outcome === 'counter' && !hasHoldFields(result)) {
      text.text(',["').bigint(result.value);
      if (result.ttlMs === null) text.text('",null]');
      else text.text('",').number(result.ttlMs).text(']');
    } else if (result.outcome === 'limit' && !hasHoldFields(result) && !result.hasOwnCalendar) {
      text.text(result.allowed ? ',[true' : ',[false');
      for (const standing of result.standings) packStanding(text, standing);
      text.text(']');
    } else {
      const packed = { ...result, value: packValue(result), held: packHeld(result) };
      text.text(',').text(JSON.stringify(packed));
    }
  }
  return text.text(']');
}

function hasHoldFields({
  held,
  holdId,
  holdCounts,
}: HoldReport & { outcome: string; held?: unknown }): boolean {
  return (held ?? holdId ?? holdCounts) !== undefined;
}

/** A counter's is a bigint, and goes as text. */
function packHeld({
  held,
}: {
  outcome: string;
  held?: bigint | number;
}): string | number | undefined {
  return typeof held === 'bigint' ? String(held) : held;
}

function packStanding(text: TextWriter, standing: Standing): void {
  const { limit, used, remaining, resetMs, retryAfterMs } = standing;
  text.text(',[').number(limit).text(',').number(used).text(',').number(remaining);
  text.text(',').number(resetMs).text(',').number(retryAfterMs).text(']');
}

function unpackLimit([allowed, ...packed]: PackedLimit): Result {
  const standings = packed.map(([limit, used, remaining, resetMs, retryAfterMs]) => ({
    limit,
    used,
    remaining,
    resetMs,
    retryAfterMs,
  }));
  return { outcome: 'limit', allowed, standings };
}

/** An entry's bytes, or the counter that a refusal left as it was. */
function packValue(result: Result): string | undefined {
  if (result.outcome === 'entry') return result.value.toString('base64');
  return 'value' in result ? result.value?.toString() : undefined;
}

export function unpackResults(items: readonly unknown[]): Result[] {
  return (items as PackedResult[]).map((packed) => {
    if (Array.isArray(packed)) {
      if (typeof packed[0] === 'boolean') return unpackLimit(packed);
      return { outcome: 'counter', value: BigInt(packed[0]), ttlMs: packed[1] };
    }
    const { outcome, value, held } = packed;
    if (typeof held === 'string') packed.held = BigInt(held);
    if (value === undefined) return packed as Result;
    const unpacked = outcome === 'entry' ? Buffer.from(value, 'base64') : BigInt(value);
    return { ...packed, value: unpacked } as Result;
  });
}

export function formatIdempotencyRecord(
  fingerprint: string,
  results: readonly Result[],
): TextWriter {
  return endRecord(beginRecord().text(JSON.stringify(fingerprint)), results);
}

export function parseIdempotencyRecord(text: string): {
  fingerprint: string;
  results: Result[];
} {
  const [fingerprint, ...results] = JSON.parse(text) as [string, ...unknown[]];
  return { fingerprint, results: unpackResults(results) };
}

/** `undefined` if the record is for another request. */
export function resultsToReplay(text: string, fingerprint: string): Result[] | undefined {
  const record = parseIdempotencyRecord(text);
  return record.fingerprint === fingerprint ? record.results : undefined;
}
