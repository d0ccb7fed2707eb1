/** Operations and saved items in the interpreter's terms. */
import { randomUUID } from 'node:crypto';
import type { EtagMatch } from '../../spaces/cache/operations.js';
import { SPACES } from '../../spaces/index.js';
import { type Calendar, periodAt } from '../../spaces/limits/calendar.js';
import { parseIdempotencyRecord, scopeOfIdempotencyRecord } from '../../spaces/retries/record.js';
import type { Operation, SavedItem, SavedSpace } from '../key-spaces.js';
import { fieldsOf } from './fields.js';
import { bucketOf } from './layout.js';
import type { Argument } from './link.js';
import { formatUsageLines } from '../../spaces/limits/redis/index.js';

export interface Instruction {
  /** The name of a handler in `lua/`. */
  op: string;
  space: SavedSpace;
  key: string;
  bucket: number;
  writes: boolean;
  /** They travel as JSON, so an integer of 64 bits must be text. */
  args?: Record<string, unknown>;
  /** What JSON cannot carry. */
  blobs?: Argument[];
  /** The lease whose note it uses. */
  noteOf?: string;
}

const newId = (): string => randomUUID().replaceAll('-', '');
const newEtag = (): string => `"${newId()}"`;

function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Redis's JSON parser refuses a lone surrogate, which could match no ETag anyway. */
function wellFormed(match: EtagMatch | undefined): EtagMatch | undefined {
  return typeof match === 'object' ? match.map((etag) => etag.toWellFormed()) : match;
}

export function readInstruction(op: string, space: SavedSpace, key: string): Instruction {
  const bucket = bucketOf(space === 'idempotency' ? scopeOfIdempotencyRecord(key) : key);
  return { op, space, key, bucket, writes: false };
}

export function instructionOf(
  operation: Operation,
  defaultTtlMs?: number,
  clock = Date.now,
): Instruction {
  const { op, key } = operation;
  const { space, writes } = SPACES.traitsOf(operation);
  return {
    op,
    space,
    key,
    bucket: bucketOf(key),
    writes,
    ...detailsOf(operation, defaultTtlMs, clock),
  };
}

function detailsOf(
  operation: Operation,
  defaultTtlMs: number | undefined,
  clock: () => number,
): Partial<Instruction> {
  switch (operation.op) {
    case 'counter.increment': {
      const { by, ttlMs, expiresAtMs, min, max } = operation;
      return {
        args: { by: String(by), ttlMs, expiresAtMs, min: min?.toString(), max: max?.toString() },
      };
    }
    case 'counter.set': {
      const { value, ttlMs, expiresAtMs, expect } = operation;
      return { args: { value: String(value), ttlMs, expiresAtMs, expect: expect?.toString() } };
    }
    case 'cache.put': {
      const { contentType, contentEncoding, staleMs, lease } = operation;
      const args = {
        contentType,
        contentEncoding,
        ttlMs: operation.ttlMs ?? (operation.neverExpires ? undefined : defaultTtlMs),
        expiresAtMs: operation.expiresAtMs,
        staleMs,
        etag: newEtag(),
        lease: lease?.toWellFormed(),
        ifMatch: wellFormed(operation.ifMatch),
        ifNoneMatch: wellFormed(operation.ifNoneMatch),
      };
      return { args, blobs: [bufferOf(operation.value)] };
    }
    case 'cache.touch':
      return { args: { ttlMs: operation.ttlMs, expiresAtMs: operation.expiresAtMs } };
    case 'cache.delete':
      return { args: { ifMatch: wellFormed(operation.ifMatch) } };
    case 'lease.acquire':
      return { args: { lease: newId(), holdMs: operation.holdMs, forLoader: operation.forLoader } };
    case 'lease.extend':
      return { args: { lease: operation.lease.toWellFormed(), holdMs: operation.holdMs } };
    case 'lease.release': {
      const { lease, note, notFoundMs } = operation;
      const args = { lease: lease.toWellFormed(), notFoundMs };
      return note === undefined ? { args } : { args, blobs: [note], noteOf: lease };
    }
    case 'limit.take':
    case 'limit.peek': {
      const { ruleSet, cost, force } = operation;
      const rules = ruleSet.rules.map(({ owner, kind, perMs, limit, burst, calendar }) => {
        const starts = calendar && startsAround(calendar, clock());
        return { owner, kind, perMs, limit, burst, starts };
      });
      return { args: { rules, cost, force, shadow: ruleSet.shadow } };
    }
    case 'limit.reset':
      return { args: { policy: operation.policy, rule: operation.rule } };
    default:
      return {};
  }
}

/** Redis's clock decides, and may be in the period before ours or in the one after. */
function startsAround(calendar: Calendar, nowMs: number): number[] {
  const { startMs, endMs } = periodAt(calendar, nowMs);
  return [periodAt(calendar, startMs - 1).startMs, startMs, endMs, periodAt(calendar, endMs).endMs];
}

export function restoreInstruction(item: SavedItem, defaultTtlMs?: number): Instruction {
  const untilMs = item.kind === 'limits' ? undefined : (item.expiresAtMs ?? undefined);
  const instruction = (
    op: string,
    space: SavedSpace,
    args: object,
    blobs?: Argument[],
  ): Instruction => ({
    ...readInstruction(op, space, item.key),
    writes: true,
    args: { ...args, untilMs },
    blobs,
  });
  switch (item.kind) {
    case 'counter':
      return instruction('counter.restore', 'counters', { value: String(item.value) });
    case 'entry': {
      const { contentType, contentEncoding, staleMs, etag = newEtag() } = item;
      const args = { contentType, contentEncoding, staleMs, etag, ttlMs: defaultTtlMs };
      return instruction('cache.restore', 'cache', args, [bufferOf(item.value)]);
    }
    case 'limits':
      return instruction('limit.restore', 'limits', { lines: formatUsageLines(item.usages) });
    case 'idempotency': {
      const { fingerprint, results } = parseIdempotencyRecord(item.text);
      const fields = [fingerprint, ...results.flatMap(fieldsOf)];
      return instruction('idempotency.restore', 'idempotency', { blobs: fields.length }, fields);
    }
  }
}
