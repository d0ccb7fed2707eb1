import { batch, type BatchOp, type BatchOptions, type BatchResults } from './batch.js';
import { Batcher } from './batching/batcher.js';
import { Cache, entryOf } from './cache.js';
import {
  checkComputeOptions,
  type Compute,
  type ComputeOptions,
  getOrCompute,
} from './compute/compute.js';
import { keyMaker, type MemoizeOptions } from './compute/memoize.js';
import { update, type UpdateOptions, type Updater } from './compute/update.js';
import { Counters } from './counters.js';
import { absent, hasCode } from './errors.js';
import type { HoldOp, HoldOptions } from './holds/held-ops.js';
import { type AllowedHold, type Hold, hold, withHold } from './holds/hold.js';
import { Transport } from './http/transport.js';
import { duration, keyPath, time } from './http/wire.js';
import { Limits } from './limits.js';
import { checkCallOptions, optionsCheck } from './options.js';
import type { Platform } from './platform.js';
import { exportFrom } from './transfer/export.js';
import { importInto, type ImportOptions, type ImportSource } from './transfer/import.js';
import type {
  CallOptions,
  ClientOptions,
  Duration,
  Integer,
  SelectOptions,
  Time,
} from './types.js';

export interface Snapshot {
  /** Pass it to a read as `snapshot`. */
  id: string;
  takenAtMs: number;
  ttlMs: number;
  /** Resolves too if the snapshot is gone already. */
  release(options?: CallOptions): Promise<void>;
}

const checkOptions = optionsCheck(
  'url',
  'token',
  'ca',
  'retries',
  'batching',
  'maxPending',
  'fetch',
);
const checkSnapshot = optionsCheck('ttl', 'expiresAt');

/** A client holds no connection of its own, so there is nothing to close. */
export function createClient(options: ClientOptions = {}): Client {
  return new Client(options);
}

export class Client {
  readonly counters: Counters;
  readonly cache: Cache;
  readonly limits: Limits;
  private readonly transport: Transport;

  constructor(options: ClientOptions, platform: Platform = {}) {
    checkOptions(options);
    this.transport = new Transport(options, platform);
    const batcher = new Batcher(this.transport, options);
    this.counters = new Counters(this.transport, batcher);
    this.cache = new Cache(this.transport, batcher);
    this.limits = new Limits(this.transport, batcher);
  }

  /** Gives the cached value. If there is none, one caller computes it and the others wait for that. */
  getOrCompute<T>(key: string, compute: Compute<T>, options: ComputeOptions = {}): Promise<T> {
    return getOrCompute(this.transport, key, compute, options);
  }

  /** Wraps `fn` in `getOrCompute`, under a key made of its name and arguments. */
  memoize<Args extends unknown[], T>(
    fn: (...args: Args) => T | Promise<T>,
    options: MemoizeOptions<Args> = {},
  ): (...args: Args) => Promise<T> {
    checkComputeOptions(options);
    const keyOf = keyMaker(fn, options);
    const { transport } = this;
    return async function (this: unknown, ...args) {
      return getOrCompute(transport, await keyOf(this, args), () => fn.apply(this, args), options);
    };
  }

  /** Changes a cache entry by compare-and-swap. `change` runs again if another writer came first. */
  update<T>(key: string, change: Updater<T>, options: UpdateOptions = {}): Promise<T> {
    return update(this.cache, key, change, options);
  }

  /** Reads through one of the service's loaders. */
  async load<T = unknown>(
    loader: string,
    key: string,
    options?: CallOptions,
  ): Promise<T | undefined> {
    const path = keyPath(`loaders/${encodeURIComponent(loader)}`, key);
    const answer = await this.transport.send({ method: 'GET', path }, options).catch(absent);
    return answer && entryOf<T>(answer).value;
  }

  /** Gives one result for each op, in order. */
  batch<const Ops extends readonly BatchOp<Integer>[]>(
    ops: Ops,
    options: BatchOptions = {},
  ): Promise<BatchResults<Ops>> {
    return batch(this.transport, ops, options) as Promise<BatchResults<Ops>>;
  }

  /** Sets the amounts of all the ops aside, or of none. A refusal is a result, not an error. */
  hold(ops: readonly HoldOp[], options: HoldOptions = {}): Promise<Hold> {
    return hold(this.transport, ops, options);
  }

  /**
   * Renews a hold while `fn` runs, and releases it afterwards unless it was settled. If an op is
   * refused, `fn` does not run, and the call rejects with `aborted`.
   */
  withHold<T>(
    ops: readonly HoldOp[],
    fn: (hold: AllowedHold) => T | Promise<T>,
    options: HoldOptions = {},
  ): Promise<T> {
    return withHold(this.transport, ops, fn, options);
  }

  async snapshot(
    options: CallOptions & { ttl?: Duration; expiresAt?: Time } = {},
  ): Promise<Snapshot> {
    checkSnapshot(options);
    const taken = await this.transport.json<Omit<Snapshot, 'release'>>(
      {
        method: 'POST',
        path: '/v1/snapshots',
        query: { ttl: duration(options.ttl, 'ttl'), expiresAt: time(options.expiresAt) },
      },
      options,
    );
    const path = keyPath('snapshots', taken.id);
    const release = async (options?: CallOptions): Promise<void> => {
      try {
        await this.transport.send({ method: 'DELETE', path, safety: 'read' }, options);
      } catch (error) {
        if (!hasCode(error, 'snapshot_gone')) throw error;
      }
    };
    return { ...taken, release };
  }

  /** The reply of `GET /v1/stats`. */
  async stats(options: CallOptions = {}): Promise<Record<string, unknown>> {
    checkCallOptions(options);
    return this.transport.json({ method: 'GET', path: '/v1/stats' }, options);
  }

  /** The bytes of an export. The iteration ends without an error only if they are complete. */
  export(options: SelectOptions = {}): AsyncGenerator<Uint8Array, void> {
    return exportFrom(this.transport, options);
  }

  /** Gives the number of keys applied. */
  import(source: ImportSource, options: ImportOptions = {}): Promise<number> {
    return importInto(this.transport, source, options);
  }
}
