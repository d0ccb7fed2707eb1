/** What a program has done to Node's `fetch`. A proxy, a mock or a tracer there expects each request. */
import { channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Dispatcher } from './undici-exchange.js';

/** Where every copy of undici keeps the dispatcher that takes our kind of handler. */
const DISPATCHER = Symbol.for('undici.globalDispatcher.1');
/** From undici 8 on, the dispatcher is here, and the one above is a wrapper around it. */
const NEWER_DISPATCHER = Symbol.for('undici.globalDispatcher.2');

const globals = globalThis as { [DISPATCHER]?: Dispatcher; [NEWER_DISPATCHER]?: Dispatcher };

const TRACED_EVENTS = [
  ...['create', 'bodySent', 'headers', 'trailers', 'error'].map((it) => `request:${it}`),
  ...['beforeConnect', 'connected', 'connectError', 'sendHeaders'].map((it) => `client:${it}`),
].map((name) => channel(`undici:${name}`));

let lastFetch: unknown;
let wasReplaced = false;

export function isFetchReplaced(): boolean {
  const current: unknown = globalThis.fetch;
  if (current !== lastFetch) {
    lastFetch = current;
    // Only the source tells Node's own function from another.
    wasReplaced = typeof current === 'function' && !/internal\/deps\/undici/.test(String(current));
  }
  return wasReplaced;
}

/**
 * The dispatcher that `fetch` uses. Importing undici to ask would put that copy's own dispatcher
 * there. In a sandbox, such as Jest's, there may be none.
 */
export function globalDispatcher(): Dispatcher | undefined {
  // Node makes its dispatcher at the first use of anything that belongs to `fetch`.
  if (globals[DISPATCHER] === undefined) void globalThis.Headers;
  return globals[DISPATCHER];
}

let lastAgent: Dispatcher | undefined;
let lastDispatch: unknown;
let wasDefault = false;

/** Whether the global dispatcher is as Node made it, and nobody watches it. In doubt, it is not. */
export function isUntouched(dispatcher: Dispatcher): boolean {
  const agent = unwrapped(dispatcher);
  if (agent !== lastAgent || agent.dispatch !== lastDispatch) {
    lastAgent = agent;
    lastDispatch = agent.dispatch;
    wasDefault = isDefaultAgent(agent);
  }
  if (!wasDefault || (agent as Dispatcher & EventEmitter).eventNames().length > 0) return false;
  return !TRACED_EVENTS.some((it) => it.hasSubscribers);
}

function unwrapped(dispatcher: Dispatcher): Dispatcher {
  const newer = globals[NEWER_DISPATCHER];
  if (newer === undefined || dispatcher.constructor?.name !== 'Dispatcher1Wrapper')
    return dispatcher;
  // Older copies of undici hand a program the wrapper, and it may put interceptors on that.
  const { dispatch } = Object.getPrototypeOf(dispatcher) as Dispatcher;
  return dispatcher.dispatch === dispatch ? newer : dispatcher;
}

function isDefaultAgent(agent: Dispatcher): boolean {
  // Only Node's copy of undici is built so. Interceptors and spies replace `dispatch`.
  const isNodes = /__name\(this, "Agent"\)/.test(String(agent.constructor));
  if (!isNodes || !/this\[k(Intercepted)?Dispatch\]/.test(String(agent.dispatch))) return false;
  // A program can take that class from the default agent, and make one with options.
  const plain = new (agent.constructor as new () => object)();
  const settings = Object.getOwnPropertySymbols(plain).filter(({ description = '' }) =>
    /options|factory|redirections/i.test(description),
  );
  return (
    settings.length > 0 &&
    settings.every((key) => isDeepStrictEqual(Reflect.get(agent, key), Reflect.get(plain, key)))
  );
}
