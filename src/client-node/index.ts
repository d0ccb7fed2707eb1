/** `tallycache/client` under Node: the same client, on sockets of its own, which are faster than `fetch`. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { nextTick as maybeFakeTick } from 'node:process';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { Client } from '../client/client.js';
import { type Exchange, fetchExchange } from '../client/http/exchange.js';
import { unlessFake } from '../client/http/timing.js';
import type { ClientOptions } from '../client/index.js';
import type { Platform } from '../client/platform.js';
import { fetchTrusting, pemOf } from './authorities.js';
import { globalDispatcher, isFetchReplaced, isUntouched } from './global-fetch.js';
import { systemNonce } from './nonce.js';
import { exchangeOnSockets } from './pool.js';
import { exchangeThrough } from './undici-exchange.js';

export * from '../client/index.js';

const nextTick = unlessFake(maybeFakeTick, 'nextTick');
const viaGlobalFetch = fetchExchange(undefined);

/** Asks at each request, since a program may set up a proxy, a mock or a tracer at any time. */
function exchangeAsFetchWould(): Exchange {
  const onSockets = exchangeOnSockets(undefined);
  return (request, handler) => {
    const dispatcher = isFetchReplaced() ? undefined : globalDispatcher();
    if (dispatcher === undefined) return viaGlobalFetch(request, handler);
    if (isUntouched(dispatcher)) return onSockets(request, handler);
    return exchangeThrough(dispatcher, request, handler);
  };
}

const NODE: Platform = {
  // A tick that a promise asks for comes after all other promises.
  afterPromises: nextTick && ((callback) => void Promise.resolve().then(() => nextTick(callback))),
  nonce: systemNonce,
  // A failure of either stage comes out of the last one, so the callback has nothing to do.
  gunzip: (chunks) => pipeline(chunks, createGunzip(), () => {}),
  AsyncContext: AsyncLocalStorage,
};

/** Idle connections keep no process alive, so there is nothing to close. */
export function createClient(options: ClientOptions = {}): Client {
  if (options?.ca === undefined)
    return new Client(options, { ...NODE, exchange: exchangeAsFetchWould() });
  const ca = pemOf(options.ca);
  return new Client(options, {
    ...NODE,
    exchange: exchangeOnSockets(ca),
    fetch: fetchTrusting(ca),
  });
}
