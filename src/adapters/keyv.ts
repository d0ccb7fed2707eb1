/** `tallycache/keyv`: a store for Keyv 5 and 6, and so for cache-manager and NestJS. */
import { EventEmitter } from 'node:events';
import type { Client, Ttl } from '../client/index.js';
import { DIGEST_MARK, digestOf, isDigest, storedKey } from './keys.js';

const PLAIN_NAMESPACE = /^[\w.-]{0,128}$/;
const MAX_TTL_MS = 36_500 * 86_400_000;
const VALUES_PER_FETCH = 128;

export interface KeyvTallycacheOptions {
  client: Client;
  /** The start of each key, before the namespace. The default is `keyv:`. */
  prefix?: string;
}

type Pair<Value> = [key: string, value: Value];

/** Give each Keyv an adapter of its own, since Keyv sets the adapter's namespace. */
export class KeyvTallycache extends EventEmitter {
  /** Keyv 5 offers its iterator only for the dialects that it knows. */
  readonly opts = { dialect: 'redis', url: '' };
  private readonly cache: Client['cache'];
  private readonly prefix: string;
  private ownNamespace: string | undefined;
  private isKeyv6 = false;
  /**
   * The number of error listeners once the first Keyv has added its own. Each Keyv adds one and
   * then sets its namespace, so a higher number shows that a second Keyv is using this store.
   */
  private listenersOfOneKeyv = 0;
  /** The namespaces of earlier Keyv 5 instances that share this store, as in Keyv's own tests. */
  private readonly otherNamespaces = new Set<string>();
  /** A Keyv 6 without a namespace takes over the one that it finds. */
  private isNamespaceBorrowed = false;

  constructor({ client, prefix = 'keyv:' }: KeyvTallycacheOptions) {
    super();
    if (client?.cache === undefined) throw new TypeError('"client" must come from createClient.');
    this.cache = client.cache;
    this.prefix = prefix;
  }

  get namespace(): string | undefined {
    return this.ownNamespace;
  }

  /** One Keyv may change its namespace. A second one changes it for the first too. */
  set namespace(namespace: string | undefined) {
    const listeners = this.listenerCount('error');
    this.listenersOfOneKeyv ||= listeners;
    this.isNamespaceBorrowed = false;
    if (listeners > this.listenersOfOneKeyv && namespace !== this.ownNamespace) {
      if (this.isKeyv6) throw sharedError();
      // Keyv 5 hides the errors of its store from a program that does not listen for them.
      if (this.otherNamespaces.size === 0) process.emitWarning(sharedError().message);
      this.otherNamespaces.add(this.ownNamespace ?? '');
    }
    this.ownNamespace = namespace;
  }

  /**
   * Only Keyv 6 reads this, before it looks at the methods. It leaves namespaces to a store that has
   * all of those below, and wants a result for each key. Keyv 5 must not find them: it would skip its
   * hooks, statistics and error handling, and give `deleteMany`'s array to a caller who expects a boolean.
   */
  get capabilities(): undefined {
    this.isKeyv6 = true;
    this.isNamespaceBorrowed = this.listenersOfOneKeyv > 0 && Boolean(this.namespace);
    this.listenersOfOneKeyv ||= this.listenerCount('error') + 1;
    const has = async (key: string): Promise<boolean> => (await this.get(key)) !== undefined;
    Object.assign(this, {
      has,
      hasMany: (keys: string[]) => Promise.all(keys.map(has)),
      setMany: (entries: { key: string; value: unknown; ttl?: number }[]) =>
        Promise.all(entries.map(({ key, value, ttl }) => this.set(key, value, ttl))),
      deleteMany: (keys: string[]) => Promise.all(keys.map((key) => this.delete(key))),
    });
    return undefined;
  }

  async get<Value>(key: string): Promise<Value | undefined> {
    for (const [prefix, stored] of this.placesOf(String(key))) {
      const pair = await this.read<Value>(prefix, stored);
      if (pair !== undefined) return pair[1];
    }
    return undefined;
  }

  getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  async set(key: string, value: unknown, ttlMs?: number): Promise<void> {
    if (typeof ttlMs === 'number' && ttlMs < 0) return void (await this.delete(key));
    const [[prefix, stored], ...former] = this.placesOf(String(key));
    await Promise.all([
      // The iterator needs the key, which a digest does not give back.
      this.cache.set(stored, isDigest(prefix, stored) ? [key, value] : value, {
        ttl: ttlOf(ttlMs),
      }),
      ...former.map(([, outdated]) => this.cache.delete(outdated)),
    ]);
  }

  async delete(key: string): Promise<boolean> {
    const deletes = this.placesOf(String(key)).map(([, stored]) => this.cache.delete(stored));
    return (await Promise.all(deletes)).includes(true);
  }

  async deleteMany(keys: string[]): Promise<boolean> {
    return (await Promise.all(keys.map((key) => this.delete(key)))).every(Boolean);
  }

  async clear(): Promise<void> {
    // Nothing says which Keyv is calling.
    if (this.isNamespaceBorrowed || this.otherNamespaces.size > 0) throw sharedError();
    await this.cache.clear({ prefix: this.prefixOf(this.namespace) });
    for await (const [key] of this.formerPairs(this.namespace)) await this.delete(key);
  }

  async *iterator<Value>(
    namespace = this.namespace,
  ): AsyncGenerator<[string, Awaited<Value>], void> {
    yield* this.pairs<Awaited<Value>>(this.prefixOf(namespace));
    yield* this.formerPairs<Awaited<Value>>(namespace);
  }

  /** Where a key is written, and then where release 0.2 wrote it, if that differs. */
  private placesOf(key: string): [prefix: string, stored: string][] {
    const place = (prefix: string, name: string): [string, string] => [
      prefix,
      storedKey(prefix, name),
    ];
    const { namespace = '' } = this;
    const latest = place(this.prefixOf(namespace), key);
    if (this.isKeyv6 && namespace) return [latest, place(this.prefixOf(), `${namespace}::${key}`)];
    const owner = this.otherNamespaces.size === 0 ? namespace : this.namespaceIn(key);
    return owner === namespace ? [latest] : [place(this.prefixOf(owner), key), latest];
  }

  /** Keyv 5 starts each key with its namespace, unless `useKeyPrefix` is off. */
  private namespaceIn(key: string): string {
    const [longest] = [this.namespace ?? '', ...this.otherNamespaces]
      .filter((namespace) => namespace === '' || key.startsWith(`${namespace}:`))
      .sort((a, b) => b.length - a.length);
    if (longest === undefined) throw sharedError();
    return longest;
  }

  /** Release 0.2 stored the keys of Keyv 6 as `namespace::key`, in no namespace. */
  private async *formerPairs<Value>(
    namespace: string | undefined,
  ): AsyncGenerator<Pair<Value>, void> {
    if (!this.isKeyv6 || !namespace) return;
    const [prefix, start] = [this.prefixOf(), `${namespace}::`];
    const starts = isDigest(prefix, storedKey(prefix, start))
      ? [DIGEST_MARK]
      : [DIGEST_MARK, start];
    for (const listed of starts) {
      for await (const [key, value] of this.pairs<Value>(prefix, listed)) {
        if (key.startsWith(start)) yield [key.slice(start.length), value];
      }
    }
  }

  private async *pairs<Value>(prefix: string, start = ''): AsyncGenerator<Pair<Value>, void> {
    const fetch = async (keys: string[]): Promise<Pair<Value>[]> => {
      const pairs = await Promise.all(keys.map((key) => this.read<Value>(prefix, key)));
      return pairs.filter((pair) => pair !== undefined);
    };
    const keys: string[] = [];
    for await (const { key } of this.cache.list({ prefix: prefix + start })) {
      if (keys.push(key) === VALUES_PER_FETCH) yield* await fetch(keys.splice(0));
    }
    yield* await fetch(keys);
  }

  private async read<Value>(prefix: string, stored: string): Promise<Pair<Value> | undefined> {
    const value = await this.cache.get(stored);
    if (value === undefined) return undefined;
    return (isDigest(prefix, stored) ? value : [stored.slice(prefix.length), value]) as Pair<Value>;
  }

  /** A namespace with a colon becomes its digest, so that `a` does not match the keys of `a:b`. */
  private prefixOf(namespace = ''): string {
    return `${this.prefix}${PLAIN_NAMESPACE.test(namespace) ? namespace : digestOf(namespace)}:`;
  }
}

function sharedError(): TypeError {
  return new TypeError(
    'This KeyvTallycache has several namespaces, which it cannot clear or list apart; give each Keyv a new one.',
  );
}

function ttlOf(ttlMs: number | undefined): Ttl | undefined {
  if (!ttlMs) return undefined;
  return ttlMs > MAX_TTL_MS ? 'none' : `${Math.ceil(ttlMs)}ms`;
}
