/** A `number` must be a safe integer. Results are always `bigint`. */
export type Integer = bigint | number;

export type Duration = `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;
export type Ttl = Duration | 'none';
/** As text, RFC 3339 with an offset. */
export type Time = Date | string;

export interface ClientOptions {
  /** The default is `http://127.0.0.1:7070`. It may have a path, as behind a proxy. */
  url?: string;
  token?: string;
  /** Under Node: the authorities to trust for `https`, in PEM, in place of the usual ones. */
  ca?: string | Uint8Array | (string | Uint8Array)[];
  /** The limit on each attempt. The default is 10,000. */
  timeoutMs?: number;
  /** Further attempts, where they are safe. The default is 3. */
  retries?: Integer;
  /**
   * Once the service has answered and then goes away, calls are retried until the outage is this old.
   * The default is 15,000 for writes to counters and atomic batches, and 0 for the rest. `retries` turns it off.
   */
  outageMs?: number;
  /** With `false`, calls that are made together still get a request each. */
  batching?: boolean;
  /** Past so many unfinished calls on single keys, more reject with `too_many_calls`. The default is 100,000. */
  maxPending?: number;
  /** Carries every request, in place of the runtime's own way. */
  fetch?: typeof fetch;
}

export interface CallOptions {
  /** Ends the call, which rejects with the signal's reason. */
  signal?: AbortSignal;
  timeoutMs?: number;
  outageMs?: number;
}

export interface OnceOptions extends CallOptions {
  /** Makes even a later call with the same key harmless. With `false` a lost reply is not retried. */
  idempotencyKey?: string | false;
}

/** What an increment or a take can do with a hold on its one key. */
export interface Holding {
  /** Sets the amount aside for this long, in place of charging it. */
  hold?: Duration;
  /** With `hold`: your own name for it. Naming an open hold renews it. */
  holdId?: string;
  /** Ends the hold with this id, and charges the amount in its place. */
  settle?: string;
  /** With `settle`: charges even if the hold has ended. */
  force?: boolean;
}

export interface ReadOptions extends CallOptions {
  /** The `id` of a snapshot to read from. */
  snapshot?: string;
}

export interface SelectOptions extends ReadOptions {
  prefix?: string;
}

/** Keys are compared by their UTF-8 bytes. */
export interface KeyRange {
  from?: string;
  /** The first key that is left out. */
  to?: string;
}

/** A key must pass all that are given. */
export interface KeyFilter extends KeyRange {
  prefix?: string;
  /** A pattern for the whole key, such as `reply:*:gpt:*`. */
  match?: string;
}

export interface TopOptions extends SelectOptions, KeyFilter {}

export interface ListOptions extends SelectOptions, KeyFilter {
  /** Lists in ascending order of the keys, as `from` and `to` also do. */
  order?: 'key';
  /** Keys fetched by each request. The default is 1,000. */
  pageSize?: Integer;
}

export type ClearOptions = CallOptions &
  KeyFilter &
  ({ prefix: string } | { from: string } | { to: string } | { match: string } | { all: true });

export interface ExpiryOptions {
  ttl?: Ttl;
  /** In place of `ttl`. */
  expiresAt?: Time;
  /** How long past `ttl` `getOrCompute` may still serve the value. */
  stale?: Duration;
}
