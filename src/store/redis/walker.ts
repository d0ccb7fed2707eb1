import { SPACES } from '../../spaces/index.js';
import { listUsages } from '../../spaces/limits/usage.js';
import { formatIdempotencyRecord } from '../../spaces/retries/record.js';
import type { KeySpace, Listed, SavedItem, SavedSpace } from '../key-spaces.js';
import { type Failure, isFailure } from '../results.js';
import type { BadCursor, Cleared, ReadWalkRequest, WalkRequest, WalkResult } from '../walks.js';
import { resultOf, runSpread } from './bulk.js';
import { type Client, failureOf } from './client.js';
import type { Fields } from './fields.js';
import { instructionOf, readInstruction } from './instructions.js';
import type { UnitReply } from './interpreter.js';
import { scanKeys, type Scanned } from './scanner.js';
import { parseUsageLines } from '../../spaces/limits/redis/index.js';

/** A page of a dump holds its values, which are of any size. */
const MAX_VALUES_PER_PAGE = 16;

/** A handler that gives no fields for a key not to be shown, and how to read those it gives. */
interface Reader<Item> {
  op: string;
  read(key: string, fields: Fields): Item | undefined;
}

const LISTED: { [Space in KeySpace]: Reader<Listed[Space]> } = {
  counters: {
    op: 'counter.get',
    read: (key, fields) =>
      fields.text() === 'absent'
        ? undefined
        : { key, value: fields.bigint(), ttlMs: fields.time() },
  },
  cache: {
    op: 'cache.describe',
    read: (key, fields) => ({
      key,
      bytes: fields.number(),
      etag: fields.text(),
      ttlMs: fields.time(),
    }),
  },
  limits: {
    op: 'limit.dump',
    read(key, fields) {
      const nowMs = fields.number();
      const usages = parseUsageLines(fields.text());
      return { key, limits: listUsages(usages, { steadyMs: nowMs, timeOfDayMs: nowMs }) };
    },
  },
};

const SAVED: Record<SavedSpace, Reader<SavedItem>> = {
  counters: {
    op: 'counter.dump',
    read: (key, fields) => ({
      kind: 'counter',
      key,
      value: fields.bigint(),
      expiresAtMs: fields.time(),
    }),
  },
  cache: {
    op: 'cache.dump',
    read(key, fields) {
      const [expiresAtMs, endMs] = [fields.time(), fields.time()];
      const staleMs = (endMs ?? 0) - (expiresAtMs ?? 0);
      return { kind: 'entry', key, ...fields.content(), expiresAtMs, staleMs };
    },
  },
  limits: {
    op: 'limit.dump',
    read(key, fields) {
      fields.number();
      return { kind: 'limits', key, usages: parseUsageLines(fields.text()) };
    },
  },
  idempotency: {
    op: 'idempotency.dump',
    read(key, fields) {
      const expiresAtMs = fields.number();
      return {
        kind: 'idempotency',
        key,
        text: formatIdempotencyRecord(fields.text(), fields.results()),
        expiresAtMs,
      };
    },
  },
};

/** Goes through a key space a page at a time: SCAN finds the keys, and scripts read them. */
export class Walker {
  private readonly client: Client;

  constructor(client: Client) {
    this.client = client;
  }

  list<Space extends KeySpace>(
    request: ReadWalkRequest<Space>,
  ): Promise<WalkResult<Listed[Space]>> {
    return this.read(request, LISTED[request.space]);
  }

  dump(request: ReadWalkRequest<SavedSpace>): Promise<WalkResult<SavedItem>> {
    const { space, limit } = request;
    const most =
      space === 'counters' || space === 'limits' ? limit : Math.min(limit, MAX_VALUES_PER_PAGE);
    return this.read({ ...request, limit: most }, SAVED[space]);
  }

  async clear(request: WalkRequest): Promise<Cleared | BadCursor | Failure> {
    const scanned = await this.scan(request);
    if ('outcome' in scanned) return scanned;
    const units = scanned.keys.map((key) => ({
      instructions: [instructionOf(SPACES.removalOf(request.space, key))],
    }));
    const results = ((await runSpread(this.client, units)) as UnitReply[]).map(resultOf);
    const failures = results.filter((result) => isFailure(result));
    const absent = results.filter(({ outcome }) => outcome === 'absent');
    const deleted = results.length - failures.length - absent.length;
    if (failures.length === 0) return { outcome: 'cleared', deleted, cursor: scanned.cursor };
    const failure = failures.find(({ outcome }) => outcome === 'outcome_unknown') ?? failures[0];
    return { outcome: 'cleared', deleted, cursor: scanned.sameCursor, failure };
  }

  private async read<Item>(
    request: ReadWalkRequest<SavedSpace>,
    reader: Reader<Item>,
  ): Promise<WalkResult<Item>> {
    if (request.snapshot !== undefined) return { outcome: 'no_snapshots' };
    const scanned = await this.scan(request);
    if ('outcome' in scanned) return scanned;
    const { keys, cursor } = scanned;
    const units = keys.map((key) => ({
      instructions: [readInstruction(reader.op, request.space, key)],
    }));
    const items: Item[] = [];
    for (const [at, reply] of ((await runSpread(this.client, units)) as UnitReply[]).entries()) {
      if (reply.status === 'failed') return reply.failure;
      const item = reply.fields.isAtEnd ? undefined : reader.read(keys[at], reply.fields);
      if (item !== undefined) items.push(item);
    }
    return { outcome: 'page', items, cursor };
  }

  private async scan(request: WalkRequest<SavedSpace>): Promise<Scanned | BadCursor | Failure> {
    return (await scanKeys(this.client, request).catch(failureOf)) ?? { outcome: 'bad_cursor' };
  }
}
