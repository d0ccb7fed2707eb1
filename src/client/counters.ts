import { opJson } from './batching/op-json.js';
import { type Reader, rejectingOnThrow, type WireResult } from './batching/operation.js';
import { invalid } from './errors.js';
import { jsonOf, serialisable, wasReplayed } from './http/replies.js';
import type { Call } from './http/transport.js';
import { digits, duration, filterQuery, holdQuery, idempotencyHeaders } from './http/wire.js';
import { keyPath, narrow, type Query, time } from './http/wire.js';
import { KeySpace } from './key-space.js';
import { deleteCheck, optionsCheck } from './options.js';
import { ByteReader, chunksOf } from './transfer/byte-reader.js';
import type { CallOptions, Holding, Integer, KeyRange, OnceOptions } from './types.js';
import type { ReadOptions, Time, TopOptions, Ttl } from './types.js';

export interface Counter {
  value: bigint;
  ttlMs: number | null;
  /** The sum of the open holds, while there are any. `value` leaves it out. */
  held?: bigint;
}

export interface WrittenCounter extends Counter {
  /** The idempotency key had been seen before, and this is the result that was recorded then. */
  replayed: boolean;
  /** Of the hold that the increment opened or renewed. */
  holdId?: string;
}

export interface ListedCounter extends Counter {
  key: string;
  holdCount?: number;
  /** The 32 open holds that run out first. */
  holds?: { id: string; by: bigint; ttlMs: number }[];
}

export interface Ranking {
  items: ListedCounter[];
  /** Like `sum`, it covers all counters that match, and not only those in `items`. */
  count: number;
  sum: bigint;
  consistent: boolean;
}

export interface SumOptions extends ReadOptions, KeyRange {
  /** Gives only so many groups, those with the largest sums, the largest first. */
  top?: Integer;
  /** Groups fetched by each request. The default is 10,000. */
  pageSize?: Integer;
}

/** The counters whose keys fill a pattern's placeholders alike. */
export interface SumGroup {
  /** The text that each placeholder stands for, by its name. */
  labels: Record<string, string>;
  /** How many counters were added up. */
  count: number;
  sum: bigint;
}

export interface Step {
  /** The default is 1. */
  by?: Integer;
  /** Applies only if the counter has no expiry yet. */
  ttl?: Ttl;
  /** In place of `ttl`. */
  expiresAt?: Time;
  min?: Integer;
  max?: Integer;
}

export interface CounterSetOptions extends OnceOptions {
  /** `keep` leaves the expiry as it is. */
  ttl?: Ttl | 'keep';
  expiresAt?: Time;
  /** Sets it only if it has this value now. */
  expect?: Integer;
}

export interface CountLinesOptions extends CallOptions {
  /** Sends the lines again if the reply is lost, and each still counts once. It is slower. */
  retrySafe?: boolean;
  /** The default is `lines`, or `csv` with any of the options below, which are for tables. */
  format?: 'lines' | 'csv' | 'tsv';
  /** A name in the header, or a number from 1. */
  keyColumn?: string | Integer;
  /** The same, or `none`, to count each row as 1. */
  amountColumn?: string | Integer;
  separator?: 'comma' | 'semicolon' | 'tab' | 'pipe';
  header?: boolean;
  /** What marks decimals in the amounts. */
  decimal?: 'point' | 'comma';
  /** Leaves out rows that look like totals, or with `false` counts every row. */
  totals?: boolean;
}

const COUNTER: Reader<Counter | undefined> = {
  ofAnswer: (answer) => serialisable(jsonOf<Counter>(answer)),
  ofResult: (result) =>
    withHeld({ value: result.value as bigint, ttlMs: result.ttlMs ?? null }, result),
  ofAbsence: () => undefined,
};

const WRITTEN: Reader<WrittenCounter> = {
  ofAnswer(answer) {
    const reply = jsonOf<Counter>(answer);
    const { value, ttlMs } = reply;
    return withHeld({ value, ttlMs, replayed: wasReplayed(answer) }, reply);
  },
  ofResult(result) {
    const { value, ttlMs = null, replayed = false } = result;
    return withHeld({ value: value as bigint, ttlMs, replayed }, result);
  },
};

function withHeld<T extends Counter>(counter: T, { held, holdId }: Partial<WireResult>): T {
  if (held !== undefined)
    Object.assign(counter, holdId === undefined ? { held } : { held, holdId });
  return serialisable(counter);
}

const DELETED: Reader<WrittenCounter | undefined> = { ...WRITTEN, ofAbsence: () => undefined };

const checkIncrement = optionsCheck(
  'by',
  'ttl',
  'expiresAt',
  'min',
  'max',
  'idempotencyKey',
  'hold',
  'holdId',
  'settle',
);
const checkSet = optionsCheck('ttl', 'expiresAt', 'expect', 'idempotencyKey');
const checkDelete = deleteCheck('idempotencyKey');
const checkLines = optionsCheck(
  'retrySafe',
  'format',
  'keyColumn',
  'amountColumn',
  'separator',
  'header',
  'decimal',
  'totals',
);
const checkTop = optionsCheck('prefix', 'from', 'to', 'match', 'snapshot');
const checkSums = optionsCheck('top', 'from', 'to', 'snapshot', 'pageSize');

/** The most that the service allows, since each page may cost it a pass over the matching keys. */
const GROUPS_PER_PAGE = 10_000;

const METHODS = {
  'counter.increment': 'POST',
  'counter.set': 'PUT',
  'counter.delete': 'DELETE',
} as const;

export class Counters extends KeySpace<ListedCounter> {
  protected readonly route = 'counters';

  /** Rejects with `out_of_bounds` if the increment would pass `min` or `max`. */
  increment(key: string, options: Step & Holding & OnceOptions = {}): Promise<WrittenCounter> {
    return rejectingOnThrow(() => {
      checkIncrement(options);
      const query = {
        by: digits(options.by, 'by'),
        min: digits(options.min, 'min'),
        max: digits(options.max, 'max'),
        ttl: duration(options.ttl, 'ttl'),
        expiresAt: time(options.expiresAt),
      };
      const holding = holdQuery(options);
      if (holding) Object.assign(query, holding, { force: options.force });
      return this.write('counter.increment', key, query, options, WRITTEN);
    });
  }

  get(key: string, options: ReadOptions = {}): Promise<Counter | undefined> {
    return this.read('counter.get', key, options, COUNTER);
  }

  async set(key: string, value: Integer, options: CounterSetOptions = {}): Promise<WrittenCounter> {
    checkSet(options);
    const query = {
      value: digits(value, 'value'),
      expect: digits(options.expect, 'expect'),
      ttl: duration(options.ttl, 'ttl'),
      expiresAt: time(options.expiresAt),
    };
    return this.write('counter.set', key, query, options, WRITTEN);
  }

  /** Gives the last value, so a read-and-reset misses nothing. */
  async delete(key: string, options: OnceOptions = {}): Promise<WrittenCounter | undefined> {
    checkDelete(options);
    return this.write('counter.delete', key, {}, options, DELETED);
  }

  /** Counts lines of `key` or `key<TAB>by`, or the rows of a table, and gives how many. */
  async countLines(lines: string, options: CountLinesOptions = {}): Promise<number> {
    checkLines(options);
    const headers = { 'content-type': 'text/plain; charset=utf-8' };
    const { format, keyColumn, amountColumn, separator, header, decimal, totals } = options;
    const call = {
      method: 'POST',
      path: '/v1/counters',
      query: {
        format,
        keyColumn: narrow(keyColumn),
        amountColumn: narrow(amountColumn),
        separator,
        header,
        decimal,
        totals,
      },
      headers,
      body: typeof lines === 'string' ? lines : await readLines(lines, options.signal),
      safety: options.retrySafe ? 'session' : 'none',
      isCounting: true,
    } as const;
    return (await this.transport.json<{ applied: number }>(call, options)).applied;
  }

  async top(size: Integer = 10, options: TopOptions = {}): Promise<Ranking> {
    checkTop(options);
    const query = { top: narrow(size), ...filterQuery(options), snapshot: options.snapshot };
    const ranking = await this.transport.json<Ranking>(
      { method: 'GET', path: '/v1/counters', query },
      options,
    );
    ranking.items.forEach(serialisable);
    return serialisable(ranking);
  }

  /** Adds up the counters that fit `pattern`, such as `tokens:{customer}:2030-01-*`. */
  async *sums(pattern: string, options: SumOptions = {}): AsyncGenerator<SumGroup, void> {
    if (typeof pattern !== 'string') throw invalid('pattern', 'a string');
    checkSums(options);
    const { snapshot, top, pageSize = GROUPS_PER_PAGE } = options;
    const size = top === undefined ? { limit: narrow(pageSize) } : { top: narrow(top) };
    const query = { ...filterQuery({ ...options, match: pattern }), snapshot, ...size };
    yield* this.readPages<SumGroup>('/v1/sums', 'groups', query, options);
  }

  private write<T>(
    op: keyof typeof METHODS,
    key: string,
    query: Query,
    options: OnceOptions,
    reader: Reader<T>,
  ): Promise<T> {
    const { idempotencyKey } = options;
    const isKeyed = idempotencyKey !== undefined && idempotencyKey !== false;
    const headers = isKeyed ? idempotencyHeaders(idempotencyKey) : undefined;
    const alone = (): Call => ({
      method: METHODS[op],
      path: keyPath('counters', key),
      query,
      headers,
    });
    if (!isKeyed) {
      const safety = idempotencyKey === false ? 'none' : 'session';
      const json = opJson(op, key, query);
      return this.batcher.run({ safety, isCounting: true, json, alone, reader }, options);
    }
    // In a batch only an increment can have an idempotency key, so a set or a delete goes alone.
    const json =
      op === 'counter.increment' ? opJson(op, key, { ...query, idempotencyKey }) : undefined;
    return this.batcher.run({ safety: 'keyed', isCounting: true, json, alone, reader }, options);
  }
}

/** The most that the service takes. */
const MAX_LINES_BYTES = 64 * 2 ** 20;

/** A JavaScript caller may pass bytes or a stream. A copy of our own can be sent, and sent again. */
async function readLines(source: unknown, signal: AbortSignal | undefined): Promise<Uint8Array> {
  const reader = new ByteReader(chunksOf(source ?? '', 'lines'), signal);
  try {
    if (await reader.hasMoreThan(MAX_LINES_BYTES)) throw invalid('lines', 'at most 64 MiB');
    return reader.bytes;
  } finally {
    reader.close();
  }
}
