import { absent } from './errors.js';
import { clear, list } from './key-space.js';
import type { Answer, Transport } from './transport.js';
import type {
  CallOptions,
  ClearOptions,
  ExpiryOptions,
  ListOptions,
  ReadOptions,
  Ttl,
} from './types.js';
import { type Content, decode, encode } from './values.js';
import { duration, keyPath, type Query } from './wire.js';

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

export class Cache {
  private readonly transport: Transport;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  async get<T = unknown>(key: string, options?: ReadOptions): Promise<T | undefined> {
    return (await this.getEntry<T>(key, options))?.value;
  }

  async getEntry<T = unknown>(
    key: string,
    options: ReadOptions = {},
  ): Promise<Entry<T> | undefined> {
    const query = { snapshot: options.snapshot };
    const call = { method: 'GET', path: keyPath('cache', key), query } as const;
    return this.transport.send(call, options).then(entryOf<T>, absent);
  }

  /** Rejects with `precondition_failed` if `ifMatch` or `ifAbsent` does not hold. */
  async set(
    key: string,
    value: unknown,
    options: PutOptions & CallOptions = {},
  ): Promise<{ etag: string; created: boolean }> {
    const { bytes, contentType } = encode(value, options.contentType);
    const headers: Record<string, string> = { 'content-type': contentType };
    if (options.ifMatch !== undefined) headers['if-match'] = options.ifMatch;
    if (options.ifAbsent) headers['if-none-match'] = '*';
    const query = expiryOf(options);
    const answer = await this.transport.send(
      { method: 'PUT', path: keyPath('cache', key), query, headers, body: bytes },
      options,
    );
    return { etag: answer.headers.get('etag') ?? '', created: answer.status === 201 };
  }

  /** Replaces the expiry, and tells whether the entry was there. */
  async touch(key: string, ttl: Ttl, options?: CallOptions): Promise<boolean> {
    const query = { ttl: duration(ttl, 'ttl') };
    const call = { method: 'PATCH', path: keyPath('cache', key), query } as const;
    return (await this.transport.send(call, options).catch(absent)) !== undefined;
  }

  /** Tells whether the entry was there. */
  async delete(key: string, options: CallOptions & { ifMatch?: string } = {}): Promise<boolean> {
    const headers = options.ifMatch === undefined ? undefined : { 'if-match': options.ifMatch };
    const call = { method: 'DELETE', path: keyPath('cache', key), headers } as const;
    return (await this.transport.send(call, options).catch(absent)) !== undefined;
  }

  list(options: ListOptions = {}): AsyncGenerator<ListedEntry, void> {
    return list(this.transport, '/v1/cache', options);
  }

  /** Deletes many entries, and gives how many. */
  clear(options: ClearOptions): Promise<number> {
    return clear(this.transport, '/v1/cache', options);
  }
}

export function expiryOf({ ttl, stale }: ExpiryOptions): Query {
  return { ttl: duration(ttl, 'ttl'), stale: duration(stale, 'stale') };
}

export function entryOf<T>({ bytes, headers }: Answer): Entry<T> {
  const content = { bytes, contentType: headers.get('content-type') ?? '' };
  const seconds = /tallycache;[^,]* ttl=(-?\d+)/.exec(headers.get('cache-status') ?? '')?.[1];
  return {
    ...content,
    value: decode(content) as T,
    etag: headers.get('etag') ?? '',
    ttlMs: seconds === undefined ? null : 1000 * Number(seconds),
  };
}
