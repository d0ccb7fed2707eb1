import type { Exchange } from './http/exchange.js';

/** Follows a value through the asynchronous work that a function starts. */
export interface AsyncContext<T> {
  run<R>(value: T, work: () => R): R;
  getStore(): T | undefined;
  disable?(): void;
}

/** What a runtime can do better than the web's standard interfaces. */
export interface Platform {
  exchange?: Exchange;
  /** For a reply that is read as a stream. A platform that honours `ca` has its own. */
  fetch?: typeof fetch;
  /** Calls back once the promises that are ready, and those that they lead to, have run. */
  afterPromises?: (callback: () => void) => void;
  /** Draws 32 random bits, at the moment of the call. */
  nonce?: () => number;
  /** The web's decompressor refuses a file of several members, as `cat a.gz b.gz` makes. */
  gunzip?: (chunks: AsyncIterable<Uint8Array>) => AsyncIterable<Uint8Array>;
  AsyncContext?: new <T>() => AsyncContext<T>;
}

/**
 * In Cloudflare Workers, and in Vercel's Edge Runtime, I/O and timers belong to the request that
 * started them, and end with it without a word. So no call may wait for work that another started.
 */
export const IS_REQUEST_SCOPED = 'WebSocketPair' in globalThis || 'EdgeRuntime' in globalThis;
