/** Behind a real nginx, which tidies paths, compresses replies and refuses bodies over 1 MB. */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { createClient as createDirect } from '../../src/client-node/index.js';
import { startNginx } from '../support/nginx.js';
import { spawnCommand, startService } from '../support/service.js';
import { collect, times, TRANSPORTS } from './support.js';

const folder = mkdtempSync(join(tmpdir(), 'tallycache-'));
const write = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
write('echo.mjs', 'export default (key) => ({ key });');
const config = write('config.json', '{"loaders":{"echo":{"module":"./echo.mjs"}}}');
const service = await startService(['--config', config, '--memory', '128mb']);
const nginx = await startNginx(`
  gzip on;
  gzip_types *;
  gzip_min_length 1;
  location /t/ { proxy_pass ${service.url}/; }`);
const url = `${nginx.url}/t`;
const direct = createDirect({ url: service.url, timeoutMs: 60_000 });
afterAll(async () => {
  await Promise.all([nginx.stop(), service.stop()]);
  rmSync(folder, { recursive: true });
});
beforeEach(async () => {
  await Promise.all([direct.counters.clear({ all: true }), direct.cache.clear({ all: true })]);
});

const KEYS = [
  ...['page:https://a.test/x', '/home', 'x/../credits', 'a/./b', 'a/', '//', '../..', '...'],
  ...['-', '-?key=a', '%2F', '%', 'a%2e%2e', 'a+b', 'a b', ' ', 'a&by=5', 'a;b', '#', 'a\\..\\b'],
  ...['é😀', 'a\nb', '.hidden', 'plain', '/'.repeat(1000)],
];
const keysOf = async (space) => (await collect(space.list())).map(({ key }) => key).sort();
const run = (...args) => spawnCommand([...args, '--url', url]).exited;

function exportOf(values: string[], lineBreak = '\n') {
  const entries = values.map((value, i) => ({
    kind: 'entry',
    key: `é${i}`,
    value,
    contentType: 'text/plain',
  }));
  const header = { format: 'tallycache-export', version: 1 };
  const lines = [header, ...entries, { kind: 'end', count: values.length }];
  return lines.map((line) => JSON.stringify(line) + lineBreak).join('');
}
const randomTexts = (count, length) => times(count, () => randomBytes(length / 2).toString('hex'));
const VALUES = randomTexts(250, 10_000);
const TEXT = exportOf(VALUES);

test('this nginx does change paths, weaken ETags and refuse large bodies', async () => {
  await fetch(`${url}/v1/counters/${encodeURIComponent('x/../credits')}`, { method: 'POST' });
  expect(await keysOf(direct.counters)).toEqual(['credits']);
  await direct.cache.set('page', 'text');
  expect((await fetch(`${url}/v1/cache/page`)).headers.get('etag')).toMatch(/^W\//);
  await expect(createDirect({ url }).cache.set('a', 'x'.repeat(1_100_000))).rejects.toThrow(
    /proxy refused the request as too large/,
  );
});

describe.each(TRANSPORTS)('over $name', ({ createClient }) => {
  const client = createClient({ url, timeoutMs: 60_000 });
  const { counters, cache } = client;

  test('each counter route reaches the exact key', async () => {
    for (const key of KEYS) {
      await counters.set(key, 5);
      await counters.increment(key);
      await counters.increment(key, { idempotencyKey: randomBytes(8).toString('hex') });
      expect((await counters.get(key)).value, key).toBe(7n);
    }
    expect(await keysOf(direct.counters)).toEqual(KEYS.toSorted());
    expect((await counters.top(5, { prefix: 'x/../' })).count).toBe(1);
    for (const key of KEYS) expect((await counters.delete(key)).value, key).toBe(7n);
    expect(await keysOf(direct.counters)).toEqual([]);
  });

  test('each cache route reaches the exact key', async () => {
    for (const key of KEYS) await cache.set(key, key);
    expect(await keysOf(direct.cache)).toEqual(KEYS.toSorted());
    for (const key of KEYS) {
      expect(await cache.touch(key, '1h'), key).toBe(true);
      expect(await cache.getEntry(key)).toMatchObject({ value: key, ttlMs: expect.any(Number) });
      expect(await cache.delete(key), key).toBe(true);
    }
    expect(await keysOf(direct.cache)).toEqual([]);
  });

  test('a lease is taken, given up and fulfilled on the exact key', async () => {
    const now = { waitMs: 0 };
    for (const key of KEYS) {
      const rival = () => direct.getOrCompute(key, () => 'rival', now);
      await expect(client.getOrCompute(key, rival, now), key).rejects.toMatchObject({
        code: 'still_computing',
      });
      await client.getOrCompute(key, () => key, now);
      expect(await direct.cache.get(key)).toBe(key);
    }
  });

  test('a loader gets the exact key', async () => {
    for (const key of KEYS) expect(await client.load('echo', key)).toEqual({ key });
    expect(await keysOf(direct.cache)).toEqual(KEYS.map((key) => `echo/${key}`).sort());
  });

  test('an ETag that was read is good for a write', async () => {
    const { etag } = await cache.set('doc', { n: 1 });
    expect((await cache.getEntry('doc')).etag).toBe(etag);
    await client.update('doc', ({ n }) => ({ n: n + 1 }), { attempts: 1 });
    expect(await direct.cache.get('doc')).toEqual({ n: 2 });
  });

  test('calls of one turn pass, though together they are far over the limit', async () => {
    // Each read goes alone, and takes two of nginx's 512 connections.
    const values = times(200, (i) => `${i}`.padEnd(i % 100 ? 7000 : 200_000, '€'));
    await Promise.all(values.map((value, i) => cache.set(`k${i}`, value)));
    const read = await Promise.all(values.map((_, i) => cache.get(`k${i}`)));
    expect(read.filter((value, i) => value !== values[i])).toHaveLength(0);
  });

  test('a large gzip is imported, and one that is cut off or fails to be read says so', async () => {
    const packed = gzipSync(TEXT);
    expect(await client.import(packed)).toBe(250);
    const cut = packed.subarray(0, -100);
    await expect(client.import(cut)).rejects.toMatchObject({ code: 'invalid_body' });
    const failure = new Error('disk');
    async function* failing() {
      yield cut;
      throw failure;
    }
    await expect(client.import(failing())).rejects.toBe(failure);
  });

  test('an import with a line just under the limit passes, and exports again', async () => {
    const values = ['a', 'x'.repeat(1_000_000), ...randomTexts(20, 60_000)];
    expect(await client.import(exportOf(values))).toBe(22);
    expect(await direct.import(client.export())).toBe(22);
    expect(await direct.cache.get('é21')).toBe(values[21]);
  });
});

const half = TEXT.length >> 1;

test.each([
  ['a Blob', () => new Blob([TEXT])],
  [
    'gzip in two members',
    () => Buffer.concat([TEXT.slice(0, half), TEXT.slice(half)].map((part) => gzipSync(part))),
  ],
  ['UTF-16 with CRLF', () => Buffer.from(`\ufeff${exportOf(VALUES, '\r\n')}`, 'utf16le')],
  ['big-endian UTF-16 without a mark', () => Buffer.from(TEXT, 'utf16le').swap16()],
  ['lines that end in CR', () => exportOf(VALUES, '\r')],
  ['a code page', () => Buffer.from(TEXT, 'latin1'), 'windows-1252'],
])('a large import of %s passes', async (_, source, charset) => {
  expect(await createDirect({ url }).import(source(), { charset })).toBe(250);
  expect(await direct.cache.get('é249')).toBe(VALUES[249]);
});

test('a fault in a later piece has its line in the whole', async () => {
  await expect(createDirect({ url }).import(TEXT.replace('"é200"', '?'))).rejects.toMatchObject({
    problem: { line: 202, applied: 200 },
  });
});

test.each([
  ['POST', '/v1/import', 400],
  ['PUT', '/v1/cache/a?ttl=never', 400],
  ['POST', '/nowhere', 404],
])('%s %s is refused by the service while nginx still sends', async (method, path, status) => {
  const body = '?\n'.repeat(500_000);
  const statuses = new Set();
  for (let round = 0; round < 30; round++) {
    const reply = await fetch(url + path, { method, body });
    await reply.text();
    statuses.add(reply.status);
  }
  expect([...statuses]).toEqual([status]);
});

test('the commands reach the exact key', async () => {
  const key = 'x/../a//b';
  await Promise.all([run('set', key, '5'), run('set', '--cache', key, 'text')]);
  expect((await run('incr', key)).stdout).toBe('6\n');
  expect([await keysOf(direct.counters), await keysOf(direct.cache)]).toEqual([[key], [key]]);
  const read = await Promise.all([run('get', key), run('get', '--cache', key)]);
  expect(read.map(({ stdout }) => stdout)).toEqual(['6\n', 'text']);
});

test('the command imports 21 MB', async () => {
  const file = write('large.jsonl', exportOf(randomTexts(2100, 10_000)));
  expect(await run('import', file)).toMatchObject({ stdout: 'imported 2100 keys\n', code: 0 });
});

test.each([
  ['text', (bytes) => bytes],
  ['gzip', gzipSync],
])('the command counts %s that triples in size as UTF-8', async (name, pack) => {
  const file = write(name, pack(Buffer.from(`${'\x80'.repeat(300)}\n`.repeat(5000), 'latin1')));
  expect((await run('count', file, '--charset', 'cp1252')).stdout).toBe('counted 5000 lines\n');
  expect((await direct.counters.get('€'.repeat(300))).value).toBe(5000n);
});
