import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { startApp } from '../../../http/support.js';

export const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });
export const times = (length, make) => Array.from({ length }, (_, index) => make(index));

/** An origin that answers only when the test does, unless it is given `answer`. */
export async function startOrigin(answer?) {
  const calls = [];
  const server = createServer((req, res) => {
    calls.push(res);
    answer?.(req, res);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    server,
    calls,
    /** The response to the call with this number, counted from 1, once it has come. */
    call: (number) => until(() => calls[number - 1]),
  };
}

/** The app with one loader, `o`, in front of an origin. */
export async function startLoader(settings = {}, { answer, ...options } = {}) {
  const origin = await startOrigin(answer);
  const loaders = { o: { url: `${origin.url}/items/{key}`, timeout: '1m', ...settings } };
  const app = await startApp({ loaders, ...options });
  const get = (key = 'k', headers?) => app.send(`GET /v1/loaders/o/${key}`, undefined, headers);
  return {
    ...app,
    origin,
    get,
    health: () => app.monitor.loaders()[0],
    waiting: (callers) => until(() => app.monitor.waiters() === callers),
    /** A request that must reach the origin, which answers it so. */
    async load(status, body?) {
      const next = origin.calls.length + 1;
      const reply = get();
      (await origin.call(next)).writeHead(status).end(body);
      return reply;
    },
  };
}

/** Writes files into a fresh folder, and gives the path of the first. */
export function writeFiles(files) {
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-memo-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return join(folder, Object.keys(files)[0]);
}
