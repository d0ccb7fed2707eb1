import { once } from 'node:events';
import { Agent, createServer, request as httpRequest } from 'node:http';
import { onTestFinished } from 'vitest';
import { globalDispatcher } from '../../src/client-node/global-fetch.js';
import { createClient as onSockets } from '../../src/client-node/index.js';
import { exchangeThrough } from '../../src/client-node/undici-exchange.js';
import { Client } from '../../src/client/client.js';
import { createClient as onFetch } from '../../src/client/index.js';

export const TRANSPORTS = [
  { name: 'sockets', createClient: onSockets },
  { name: 'fetch', createClient: onFetch },
];

/** With the transport of a program that has set a dispatcher. */
export const ALL_TRANSPORTS = [
  ...TRANSPORTS,
  {
    name: 'a dispatcher',
    createClient: (options) =>
      new Client(options, { exchange: (...args) => exchangeThrough(globalDispatcher(), ...args) }),
  },
];

/** A `fetch` that delivers requests, but loses the replies to the first `count` that match. */
export function losingReplies(count: number, matches: (method: string) => boolean = () => true) {
  return async (url, init) => {
    const response = await fetch(url, init);
    if (!matches(init.method) || count-- <= 0) return response;
    await response.arrayBuffer();
    throw new TypeError('fetch failed');
  };
}

/** Gives the URL of a server that lasts for the current test. */
export async function startMock(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * Passes requests on to `target` for the current test, and records them. Once the service has
 * answered, `beforeReply` may hold the reply back, or give 'cut' to lose it.
 */
export async function startRelay(target: string, beforeReply?: (request) => unknown) {
  const requests = [];
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const url = await startMock(async (incoming, reply) => {
    try {
      const { method, url: path, headers } = incoming;
      const body = Buffer.concat(await incoming.toArray());
      const request = { method, path, headers, body: body.toString() };
      requests.push(request);
      const outgoing = httpRequest(target, { method, path, headers, agent }).end(body);
      const [response] = await once(outgoing, 'response');
      const bytes = Buffer.concat(await response.toArray());
      if ((await beforeReply?.(request)) === 'cut') reply.destroy();
      else reply.writeHead(response.statusCode, response.headers).end(bytes);
    } catch {
      reply.destroy();
    }
  });
  return { url, requests };
}

export const times = (count: number, make) => Array.from({ length: count }, (_, i) => make(i));

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
