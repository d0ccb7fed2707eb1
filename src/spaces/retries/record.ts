/**
 * An idempotency record is what the store remembers of a request with an idempotency key: its
 * fingerprint and its results. The records are saved, so their keys and texts are a stored format.
 */
import type { HoldReport } from '../../store/holds.js';
import type { KeySpaces, Operation, Result } from '../../store/key-spaces.js';
import { digest } from '../../store/operations.js';
import { digitsOf } from '../../text/digits.js';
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

/** As the further items of a JSON array: each has a comma before it. */
export function packResults(results: readonly Result[]): string {
  let text = '';
  for (const result of results) {
    if (result.outcome === 'counter' && !hasHoldFields(result))
      text += `,["${digitsOf(result.value)}",${result.ttlMs}]`;
    else if (result.outcome === 'limit' && !hasHoldFields(result) && !result.hasOwnCalendar)
      text += `,[${result.allowed}${packStandings(result.standings)}]`;
    else
      text += `,${JSON.stringify({ ...result, value: packValue(result), held: packHeld(result) })}`;
  }
  return text;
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

function packStandings(standings: readonly Standing[]): string {
  let text = '';
  for (const { limit, used, remaining, resetMs, retryAfterMs } of standings) {
    text += `,[${limit},${used},${remaining},${resetMs},${retryAfterMs}]`;
  }
  return text;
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

export function formatIdempotencyRecord(fingerprint: string, results: readonly Result[]): string {
  return `[${JSON.stringify(fingerprint)}${packResults(results)}]`;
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
