import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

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

export function deferred() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
