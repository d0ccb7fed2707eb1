import { MAX_OP_LENGTH } from './batching/batcher.js';
import { opJson } from './batching/op-json.js';
import { type Reader, SEND_ALONE } from './batching/operation.js';
import { absent } from './errors.js';
import type { Answer } from './http/exchange.js';
import type { Call } from './http/transport.js';
import { duration, isDate, keyPath, type Query, time } from './http/wire.js';
import { KeySpace } from './key-space.js';
import { checkCallOptions, deleteCheck, optionsCheck } from './options.js';
import type { CallOptions, ExpiryOptions, ReadOptions, Ttl } from './types.js';
import { bodyOf, bytesOf, type Content, decode, encode, valueFields } from './values/values.js';

export interface Entry<T = unknown> extends Content {
  value: T;
  etag: string;
  /** Rounded down to whole seconds. */
  ttlMs: number | null;
}

export interface ListedEntry {
  key: string;
  bytes: number;
  etag: string;
  ttlMs: number | null;
}

export interface PutOptions extends ExpiryOptions {
  contentType?: string;
  /** Stores only if the entry has this ETag. */
  ifMatch?: string;
  ifAbsent?: boolean;
}

const checkSet = optionsCheck('ttl', 'expiresAt', 'stale', 'contentType', 'ifMatch', 'ifAbsent');
const checkDelete = deleteCheck('ifMatch');

/** A Content-Type that reaches the service unchanged both in a header and in a batch's JSON. */
const PLAIN_HEADER = /^[!-~]([ -~]*[!-~])?$/;

// A batch gives a value with a Content-Encoding still compressed. So such a value is fetched again
// by itself, and then the HTTP client decompresses it.

const VALUE: Reader<unknown> = {
  ofAnswer: ({ bytes, headers }) =>
    decode({ body: bytes, contentType: headers.get('content-type') ?? '' }),
  ofResult: (result) =>
    result.contentEncoding
      ? SEND_ALONE
      : decode({ body: bodyOf(result), contentType: result.contentType ?? '' }),
  ofAbsence: () => undefined,
};

const ENTRY: Reader<Entry | undefined> = {
  ofAnswer: entryOf,
  ofResult(result) {
    const { contentEncoding, contentType = '', etag = '', ttlMs = null } = result;
    if (contentEncoding) return SEND_ALONE;
    const bytes = bytesOf(bodyOf(result));
    const value = decode({ body: bytes, contentType });
    return { bytes, contentType, value, etag, ttlMs: ttlMs && ttlMs - (ttlMs % 1000) };
  },
  ofAbsence: () => undefined,
};

const STORED: Reader<{ etag: string; created: boolean }> = {
  ofAnswer: ({ headers, status }) => ({ etag: etagOf(headers), created: status === 201 }),
  ofResult: ({ etag = '', status }) => ({ etag, created: status === 201 }),
};

const WAS_THERE: Reader<boolean> = {
  ofAnswer: () => true,
  ofResult: () => true,
  ofAbsence: () => false,
};

export class Cache extends KeySpace<ListedEntry> {
  protected readonly route = 'cache';

  get<T = unknown>(key: string, options: ReadOptions = {}): Promise<T | undefined> {
    return this.read('cache.get', key, options, VALUE) as Promise<T | undefined>;
  }

  getEntry<T = unknown>(key: string, options: ReadOptions = {}): Promise<Entry<T> | undefined> {
    return this.read('cache.get', key, options, ENTRY) as Promise<Entry<T> | undefined>;
  }

  /** Rejects with `precondition_failed` if `ifMatch` or `ifAbsent` does not hold. */
  async set(
    key: string,
    value: unknown,
    options: PutOptions & CallOptions = {},
  ): Promise<{ etag: string; created: boolean }> {
    checkSet(options);
    const { body, contentType } = encode(value, options.contentType);
    const { ifMatch } = options;
    const ifAbsent = options.ifAbsent ? true : undefined;
    const query = expiryOf(options);
    const alone = (): Call => {
      const headers: Record<string, string> = { 'content-type': contentType };
      if (ifMatch !== undefined) headers['if-match'] = ifMatch;
      if (ifAbsent) headers['if-none-match'] = '*';
      return { method: 'PUT', path: keyPath('cache', key), query, headers, body };
    };
    const canShare = body.length <= MAX_OP_LENGTH && PLAIN_HEADER.test(contentType);
    const json = canShare
      ? opJson('cache.put', key, { ...valueFields(body), contentType, ...query, ifMatch, ifAbsent })
      : undefined;
    return this.batcher.run({ safety: 'none', json, alone, reader: STORED }, options);
  }

  /** Replaces the expiry, and tells whether the entry was there. */
  touch(key: string, ttl: Ttl, options?: CallOptions): Promise<boolean>;
  touch(key: string, expiresAt: Date, options?: CallOptions): Promise<boolean>;
  async touch(key: string, expiry: Ttl | Date, options: CallOptions = {}): Promise<boolean> {
    checkCallOptions(options);
    const query = expiryOf(isDate(expiry) ? { expiresAt: expiry } : { ttl: expiry });
    const call = { method: 'PATCH', path: keyPath('cache', key), query } as const;
    return (await this.transport.send(call, options).catch(absent)) !== undefined;
  }

  /** Tells whether the entry was there. */
  async delete(key: string, options: CallOptions & { ifMatch?: string } = {}): Promise<boolean> {
    checkDelete(options);
    const { ifMatch } = options;
    const headers = ifMatch === undefined ? undefined : { 'if-match': ifMatch };
    const alone = (): Call => ({ method: 'DELETE', path: keyPath('cache', key), headers });
    const json = opJson('cache.delete', key, { ifMatch });
    return this.batcher.run({ safety: 'none', json, alone, reader: WAS_THERE }, options);
  }
}

export function expiryOf({ ttl, expiresAt, stale }: ExpiryOptions): Query {
  return { ttl: duration(ttl, 'ttl'), expiresAt: time(expiresAt), stale: duration(stale, 'stale') };
}

export function entryOf<T>({ bytes, headers }: Answer): Entry<T> {
  const content = { bytes, contentType: headers.get('content-type') ?? '' };
  const seconds = /tallycache;[^,]* ttl=(-?\d+)/.exec(headers.get('cache-status') ?? '')?.[1];
  return {
    ...content,
    value: decode({ body: bytes, contentType: content.contentType }) as T,
    etag: etagOf(headers),
    ttlMs: seconds === undefined ? null : 1000 * Number(seconds),
  };
}

/** A proxy that compresses a reply makes its ETag weak, or adds the coding's name. Neither would match. */
function etagOf(headers: Answer['headers']): string {
  return (headers.get('etag') ?? '').replace(/^(?:W\/)?("[\da-f]+)(?:[-;][a-z]+)?"$/, '$1"');
}
