/** `tallycache/client` under Node: the same client, on the dispatcher behind `fetch`, which is faster. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { nextTick as maybeFakeTick } from 'node:process';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { Client } from '../client/client.js';
import { fetchExchange } from '../client/http/exchange.js';
import { unlessFake } from '../client/http/timing.js';
import type { ClientOptions } from '../client/index.js';
import type { Platform } from '../client/platform.js';
import { connectionsTrusting } from './connections.js';
import { exchangeThrough, globalDispatcher } from './undici-exchange.js';

export * from '../client/index.js';

const nextTick = unlessFake(maybeFakeTick, 'nextTick');
const viaGlobalFetch = fetchExchange(undefined);
let lastFetch: unknown;
let wasReplaced = false;

/** Mocks and tracers replace it, before or after this module loads, and expect to see each request. */
function isFetchReplaced(): boolean {
  const current: unknown = globalThis.fetch;
  if (current !== lastFetch) {
    lastFetch = current;
    // Only the source tells Node's own function from another.
    wasReplaced = typeof current === 'function' && !/internal\/deps\/undici/.test(String(current));
  }
  return wasReplaced;
}

const NODE: Platform = {
  exchange: (request, handler) => {
    const dispatcher = isFetchReplaced() ? undefined : globalDispatcher();
    return dispatcher
      ? exchangeThrough(dispatcher, request, handler)
      : viaGlobalFetch(request, handler);
  },
  // A tick that a promise asks for comes after all other promises.
  afterPromises: nextTick && ((callback) => void Promise.resolve().then(() => nextTick(callback))),
  // A failure of either stage comes out of the last one, so the callback has nothing to do.
  gunzip: (chunks) => pipeline(chunks, createGunzip(), () => {}),
  AsyncContext: AsyncLocalStorage,
};

/** Idle connections keep no process alive, so there is nothing to close. */
export function createClient(options: ClientOptions = {}): Client {
  if (options?.ca === undefined) return new Client(options, NODE);
  const connections = connectionsTrusting(options.ca);
  return new Client(options, {
    ...NODE,
    exchange: (request, handler) => exchangeThrough(connections.dispatcher, request, handler),
    fetch: connections.get as typeof fetch,
  });
}
