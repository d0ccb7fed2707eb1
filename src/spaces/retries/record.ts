/**
 * An idempotency record is what the store remembers of a request with an idempotency key: its
 * fingerprint and its results. The records are saved, so their keys and texts are a stored format.
 */
import { createHash } from 'node:crypto';
import type { Standing } from '../limits/judge.js';
import type { Rule } from '../limits/rule.js';
import { digitsOf } from '../../text/digits.js';
import type { DataOperation, Expiring } from '../../store/operations.js';
import type { DataResult } from '../../store/results.js';

/** Scoped to the first key that the request addresses. The length keeps the two parts apart. */
export function idempotencyRecordKey(idempotencyKey: string, scope: string): string {
  return `${idempotencyKey.length}:${idempotencyKey}${scope}`;
}

export function scopeOfIdempotencyRecord(key: string): string {
  return key.slice(key.indexOf(':') + 1 + parseInt(key));
}

function describe(operation: DataOperation): unknown[] {
  switch (operation.op) {
    case 'counter.increment':
      return ['i', operation.by, describeExpiry(operation), operation.min, operation.max];
    case 'counter.set':
      return ['s', operation.value, describeExpiry(operation), operation.expect];
    case 'cache.put': {
      const { value, contentType, contentEncoding, staleMs } = operation;
      const conditions = [operation.ifMatch, operation.ifNoneMatch, operation.lease];
      return [
        'p',
        digest(value),
        contentType,
        contentEncoding,
        describeExpiry(operation),
        staleMs,
        ...conditions,
      ];
    }
    case 'cache.touch':
      return ['t', describeExpiry(operation)];
    case 'cache.delete':
      return ['x', operation.ifMatch];
    case 'counter.delete':
      return ['d'];
    case 'counter.get':
      return ['g'];
    case 'cache.get':
      return ['r'];
    case 'limit.take':
    case 'limit.peek': {
      const { op, ruleSet, cost, force } = operation;
      // A policy goes by its name, so that a retry outlives a change of its rules.
      return [op, cost, force, ruleSet.policy || describeRule(ruleSet.rules[0])];
    }
    case 'limit.reset':
      return [operation.op, operation.policy, operation.rule && describeRule(operation.rule)];
  }
}

function describeExpiry({ ttlMs, expiresAtMs }: Expiring): unknown {
  return expiresAtMs === undefined ? ttlMs : `@${expiresAtMs}`;
}

function describeRule({ kind, perMs, limit, burst, calendar }: Rule): unknown[] {
  return [kind, perMs, limit, burst, calendar?.tz, calendar?.startDay];
}

function digest(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest().toString('base64url', 0, 18);
}

/** For a write to one counter or limit, whose arguments are shorter than a hash of them. */
export function fingerprintOfOne(operation: DataOperation): string {
  return describe(operation).join();
}

export function fingerprintOfBatch(operations: readonly DataOperation[]): string {
  const described = operations.map((operation) => [operation.key, ...describe(operation)]);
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
  | (Omit<DataResult, 'value'> & { value?: string });

/** As the further items of a JSON array: each has a comma before it. */
export function packResults(results: readonly DataResult[]): string {
  let text = '';
  for (const result of results) {
    if (result.outcome === 'counter') text += `,["${digitsOf(result.value)}",${result.ttlMs}]`;
    else if (result.outcome === 'limit')
      text += `,[${result.allowed}${packStandings(result.standings)}]`;
    else text += `,${JSON.stringify({ ...result, value: packValue(result) })}`;
  }
  return text;
}

function packStandings(standings: readonly Standing[]): string {
  let text = '';
  for (const { limit, used, remaining, resetMs, retryAfterMs } of standings) {
    text += `,[${limit},${used},${remaining},${resetMs},${retryAfterMs}]`;
  }
  return text;
}

function unpackLimit([allowed, ...packed]: PackedLimit): DataResult {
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
function packValue(result: DataResult): string | undefined {
  if (result.outcome === 'entry') return result.value.toString('base64');
  return 'value' in result ? result.value?.toString() : undefined;
}

export function unpackResults(items: readonly unknown[]): DataResult[] {
  return (items as PackedResult[]).map((packed) => {
    if (Array.isArray(packed)) {
      if (typeof packed[0] === 'boolean') return unpackLimit(packed);
      return { outcome: 'counter', value: BigInt(packed[0]), ttlMs: packed[1] };
    }
    const { outcome, value } = packed;
    if (value === undefined) return packed as DataResult;
    const unpacked = outcome === 'entry' ? Buffer.from(value, 'base64') : BigInt(value);
    return { ...packed, value: unpacked } as DataResult;
  });
}

export function formatIdempotencyRecord(
  fingerprint: string,
  results: readonly DataResult[],
): string {
  return `[${JSON.stringify(fingerprint)}${packResults(results)}]`;
}

export function parseIdempotencyRecord(text: string): {
  fingerprint: string;
  results: DataResult[];
} {
  const [fingerprint, ...results] = JSON.parse(text) as [string, ...unknown[]];
  return { fingerprint, results: unpackResults(results) };
}

/** `undefined` if the record is for another request. */
export function resultsToReplay(text: string, fingerprint: string): DataResult[] | undefined {
  const record = parseIdempotencyRecord(text);
  return record.fingerprint === fingerprint ? record.results : undefined;
}
