/** The built package, as programs under Node and bundlers see it. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { runInNewContext } from 'node:vm';
import zlib from 'node:zlib';
import { rolldown } from 'rolldown';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { createClient } from '../../src/client-node/index.js';
import { systemNonce } from '../../src/client-node/nonce.js';
import { startService } from '../support/service.js';
import { ALL_TRANSPORTS, collect, startRelay, times } from './support.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const service = await startService();
afterAll(() => service.stop());
const { url } = service;
const run = promisify(execFile);

async function runScript(script: string) {
  const args = ['--input-type=module', '-e', script, url];
  return (await run(process.execPath, args, { cwd: ROOT, timeout: 60_000 })).stdout;
}

test('a script sends what it did not await, and exits with its timers far from due', async () => {
  const stdout = await runScript(`
    import { createClient } from 'tallycache/client';
    const client = createClient({ url: process.argv[1], timeoutMs: 600_000 });
    await client.getOrCompute('script', () => 1, { holdMs: 600_000 });
    await Promise.all(Array.from({ length: 5000 }, () => client.counters.increment('script')));
    client.counters.increment('script').then(() => setImmediate(() => {
      console.log(process.getActiveResourcesInfo().filter((name) => /TCP|Timeout/.test(name)));
    }));`);
  expect(stdout).toBe('[]\n');
  expect((await createClient({ url }).counters.get('script')).value).toBe(5001n);
});

test("Node's own fetch is passed over, and one that replaces it is used", async () => {
  const { url, requests } = await startRelay(service.url);
  const { counters } = createClient({ url });
  await counters.get('a');
  expect(requests[0].headers).not.toHaveProperty('sec-fetch-mode');
  vi.stubGlobal('fetch', async () => Response.json({ value: 7, ttlMs: null }));
  onTestFinished(() => void vi.unstubAllGlobals());
  expect([(await counters.get('a')).value, requests.length]).toEqual([7n, 1]);
  vi.unstubAllGlobals();
  expect(await counters.get('a')).toBeUndefined();
});

test('a fetch that was replaced before the import is used', async () => {
  const stdout = await runScript(`
    globalThis.fetch = async () => new Response('stubbed');
    const { createClient } = await import('tallycache/client');
    console.log(await createClient({ url: process.argv[1] }).cache.get('a'));`);
  expect(stdout).toBe('stubbed\n');
});

test('whatever a program does to the dispatcher applies from the next call on', async () => {
  // Only undici sends a Connection header.
  const { url, requests } = await startRelay(service.url);
  const stdout = await runScript(`
    import { subscribe, unsubscribe } from 'node:diagnostics_channel';
    import { createClient } from 'tallycache/client';
    const { counters } = createClient({ url: '${url}' });
    await counters.get('sockets-at-first');
    await fetch('${service.url}/v1/stats');
    const undici = await import('undici');
    const slots = [1, 2].map((version) => Symbol.for('undici.globalDispatcher.' + version));
    const original = slots.map((slot) => globalThis[slot]);
    const agent = original[1] ?? original[0];
    const { dispatch } = agent;
    const listener = () => {};
    const set = undici.setGlobalDispatcher;
    // From Node 26 on, Node's own kind of agent needs a wrapper in the first slot.
    const setNodes = (it) => {
      set(it);
      if (original[0] !== agent) globalThis[slots[0]] = new original[0].constructor(it);
    };
    const passOn = (next) => (request, handler) => next(request, handler);
    const changes = {
      agent: () => set(new undici.Agent()),
      options: () => setNodes(new agent.constructor({ connections: 1 })),
      connect: () => setNodes(new agent.constructor({ connect: { family: 4 } })),
      composed: () => setNodes(agent.compose(passOn)),
      older: () => (globalThis[slots[0]] = new Proxy(original[0], {
        get: (it, key) => (key === 'dispatch' ? it.dispatch.bind(it) : it[key]),
      })),
      spy: () => (agent.dispatch = (...args) => dispatch.apply(agent, args)),
      listener: () => agent.on('connect', listener),
      tracer: () => subscribe('undici:request:create', listener),
    };
    for (const [name, change] of Object.entries(changes)) {
      change();
      await counters.get(name);
      slots.forEach((slot, i) => (globalThis[slot] = original[i]));
      delete agent.off('connect', listener).dispatch;
      unsubscribe('undici:request:create', listener);
      await counters.get('sockets-after-' + name);
    }
    const mock = new undici.MockAgent();
    mock.get('${url}').intercept({ path: '/v1/counters/a' }).reply(200, { value: 7 });
    set(mock);
    console.log(String((await counters.get('a')).value));`);
  expect([stdout, requests.length]).toEqual(['7\n', 17]);
  for (const { path, headers } of requests)
    expect([path, 'connection' in headers]).toEqual([path, !path.includes('sockets')]);
});

test("each nonce is new, also once they come from the system's generator", async () => {
  const { url, requests } = await startRelay(service.url);
  times(1000, systemNonce);
  const web = vi.spyOn(crypto, 'getRandomValues');
  onTestFinished(() => web.mockRestore());
  const { counters } = createClient({ url });
  for (let i = 0; i < 5; i++) await counters.increment('nonces');
  expect(new Set(requests.map(({ path }) => /nonce=(\d+)$/.exec(path)[1])).size).toBe(5);
  if (process.platform === 'linux') expect(web).not.toHaveBeenCalledWith(expect.any(Uint32Array));
});

test('a lone call waits for no timer', async () => {
  const { counters } = createClient({ fetch: async () => Response.json({ value: 1 }) });
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  for (let i = 0; i < 2; i++) expect((await counters.get('a')).value).toBe(1n);
});

test.each(
  [
    ['gzip', zlib.gzipSync],
    ['deflate', zlib.deflateSync],
    ['deflate', zlib.deflateRawSync],
    ['br', zlib.brotliCompressSync],
    ['zstd', zlib.zstdCompressSync],
  ].filter(([, compress]) => compress),
)('an entry stored as %s is decoded', async (coding, compress) => {
  const headers = { 'content-type': 'text/plain', 'content-encoding': coding };
  await fetch(`${url}/v1/cache/packed`, { method: 'PUT', headers, body: compress('text') });
  expect(await createClient({ url }).cache.get('packed')).toBe('text');
});

test('requests in flight together reach every worker', async () => {
  const requestsByWorker = async () =>
    (await (await fetch(`${url}/v1/stats`)).json()).workers.map(({ requests }) => requests);
  const before = await requestsByWorker();
  const { counters } = createClient({ url });
  await Promise.all(times(128 * 32, () => counters.increment('spread')));
  const after = await requestsByWorker();
  expect(after.map((count, i) => count - before[i] >= 4)).toEqual([true, true]);
});

test.each(ALL_TRANSPORTS)(
  'over $name, a failed handshake sends nothing and is named',
  async ({ createClient }) => {
    const folder = mkdtempSync(join(tmpdir(), 'tallycache-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test';
    await run('openssl', `${request} -keyout key -out cert`.split(' '), { cwd: folder });
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(folder, name)));
    const server = createServer({ key, cert }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());

    const client = createClient({ url: `https://127.0.0.1:${server.address().port}`, retries: 0 });
    const refused = {
      code: 'unreachable',
      message: expect.stringMatching(/self.signed certificate.*"ca" or --ca/),
    };
    const calls = [
      ...times(2, () => client.counters.increment('a')),
      client.cache.set('a', 1),
      client.import(''),
      collect(client.export()),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject(refused)));
    const plain = createClient({ url: url.replace('http', 'https'), retries: 0 });
    await expect(plain.cache.set('a', 1)).rejects.toMatchObject({
      code: 'unreachable',
      message: expect.stringMatching(/\(ERR_SSL_\w+\)\. It does not serve TLS; use http:/),
    });
    const withoutTls = createClient({
      url: `http://127.0.0.1:${server.address().port}`,
      retries: 0,
    });
    await expect(withoutTls.cache.get('a')).rejects.toThrow('If it serves TLS, use https://.');
  },
);

test("a bundle for browsers imports nothing, and runs without Node's globals", async () => {
  const bundle = await rolldown({ input: 'tallycache/client', cwd: ROOT, platform: 'browser' });
  const [chunk] = (await bundle.generate({ format: 'iife', name: 'tallycache' })).output;
  expect(chunk.imports).toEqual([]);
  expect(chunk.moduleIds.filter((id) => !id.includes('/dist/client/'))).toEqual([]);
  const web = {
    fetch,
    Headers,
    URL,
    TextEncoder,
    TextDecoder,
    AbortController,
    crypto,
    performance,
  };
  const globals = { ...web, setTimeout, clearTimeout, btoa, atob };
  const { createClient } = runInNewContext(`${chunk.code}; tallycache`, globals);
  const relay = await startRelay(url);
  const { counters } = createClient({ url: relay.url });
  const results = await Promise.all(times(2, () => counters.increment('browser')));
  expect([results[1].value, relay.requests.length]).toEqual([2n, 1]);
});
