import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { embeddedTest, HAS_SNAPSHOTS, expectProblem, startApp } from '../support.js';

const keys = (prefix, length) => Array.from({ length }, (_, index) => prefix + index);

async function startWith(lines) {
  const app = await startApp();
  await app.send('POST /v1/counters', lines.join('\n'));
  return app;
}

test('fills each page, and gives a lasting key once while others come and go', async () => {
  const { send } = await startWith([...keys('a:', 300), ...keys('b:', 9000)]);
  const pages = [];
  for (let cursor = ''; cursor !== null;) {
    const { json } = await send(`GET /v1/counters?prefix=a:${cursor && `&cursor=${cursor}`}`);
    pages.push(json.items.map(({ key }) => key));
    cursor = json.cursor;
    await send('DELETE /v1/counters?prefix=b:1');
    await send('POST /v1/counters', keys(`c${pages.length}`, 2000).join('\n'));
  }
  expect(pages.map((page) => page.length)).toEqual([100, 100, 100]);
  expect(pages.flat().sort()).toEqual(keys('a:', 300).sort());
  expect((await send('GET /v1/counters?limit=10000')).json.items).toHaveLength(10_000);
});

test('each listed key can be fetched back', async () => {
  const { send } = await startApp();
  const odd = ['a.b.json', 'a+b', 'a b', '/x/', 'a//b', '%2F', '__proto__', 'a\nb', '"', '😀'];
  for (const key of odd) await send(`PUT /v1/cache/${encodeURIComponent(key)}?ttl=5`, key);
  const { items } = (await send('GET /v1/cache')).json;
  expect(items.map(({ key }) => key).sort()).toEqual(odd.sort());
  for (const { key, ...rest } of items) {
    const { bytes, headers } = await send(`GET /v1/cache/${encodeURIComponent(key)}`);
    expect(rest).toEqual({ bytes: bytes.length, etag: headers.etag, ttlMs: 5000 });
  }
});

test.each([
  ['GET /v1/counters?limit=0', 'invalid_argument'],
  ['GET /v1/counters?limit=10001', 'invalid_argument'],
  ['GET /v1/counters?top=1.5', 'invalid_argument'],
  ['GET /v1/counters?top=1&limit=1', 'invalid_argument'],
  ['GET /v1/cache?top=1', 'invalid_argument'],
  ['GET /v1/cache?cursor=made-up', 'invalid_cursor'],
  ['DELETE /v1/counters', 'invalid_argument'],
  ['DELETE /v1/counters?prefix=', 'invalid_argument'],
  ['DELETE /v1/counters?all=false', 'invalid_argument'],
  ['DELETE /v1/counters?all=true&prefix=a', 'invalid_argument'],
])('refuses %s', async (line, code) => {
  const { send, count } = await startWith(['a']);
  expectProblem(await send(line), 400, code);
  expect(await count('a')).toBe(1);
});

test('ranks the largest first, ties by key, with a sum past 64 bits', async () => {
  const max = 2n ** 63n - 1n;
  const small = keys('k', 5000).map((key, index) => `${key}\t${index - 2500}`);
  const { send } = await startWith([...small, `kb\t${max}`, `ka\t${max}`, `other\t${max}`]);
  const { json, text } = await send('GET /v1/counters?top=4&prefix=k');
  expect(json.items.map(({ key }) => key)).toEqual(['ka', 'kb', 'k4999', 'k4998']);
  expect(text).toContain(`"count":5002,"sum":${2n * max - 2500n},"consistent":${HAS_SNAPSHOTS}`);
});

embeddedTest('ranks one instant, lets others run, and releases its snapshot', async () => {
  const { send, store, engine } = await startWith(keys('k', 5000));
  let hadTurn = true;
  store.list = vi.fn(async (request) => {
    expect(hadTurn).toBe(true);
    hadTurn = false;
    void setImmediate().then(() => (hadTurn = true));
    for (const key of keys('k', 100)) engine.execute({ op: 'counter.increment', key, by: 1n });
    return engine.list(request);
  });
  expect((await send('GET /v1/counters?top=1')).json.sum).toBe(5000);
  expect(engine.releaseSnapshot(store.list.mock.calls[1][0].snapshot).outcome).toBe(
    'snapshot_gone',
  );
});

embeddedTest.each([
  ['cannot be had', 'takeSnapshot', () => ({ outcome: 'too_many_snapshots' })],
  ['is dropped', 'takeSnapshot', () => ({ outcome: 'snapshot', id: 'dropped' })],
])('ranks the live counters if a snapshot %s', async (_name, method, replacement) => {
  const { send, store } = await startWith(['a', 'b']);
  store[method] = replacement;
  expect((await send('GET /v1/counters?top=1')).json).toMatchObject({ sum: 2, consistent: false });
});

embeddedTest.each([
  ['GET /v1/counters?top=1', 'list', 'page', 1],
  ['GET /v1/cache', 'list', 'page', 0],
  ['GET /v1/cache?order=key', 'list', 'page', 0],
  ['GET /v1/sums?match=*', 'list', 'page', 1],
  ['GET /v1/sums?match=*&top=1', 'list', 'page', 1],
  ['DELETE /v1/cache?all=true', 'clear', 'cleared', 0],
])('an endless %s stops when its caller leaves', async (line, method, outcome, releases) => {
  const { store, openSocket, monitor, logs } = await startApp();
  const socket = openSocket();
  store.releaseSnapshot = vi.fn();
  store[method] = () => (socket.destroy(), { outcome, items: [], deleted: 0, cursor: 'more' });
  socket.write(`${line} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  await vi.waitUntil(() => monitor.requests.length === 1, 30_000);
  expect(store.releaseSnapshot).toHaveBeenCalledTimes(releases);
  expect(logs).toEqual([]);
});

test('deletes by prefix, in one key space', async () => {
  const { send } = await startWith([...keys('a', 3000), 'b']);
  await send('PUT /v1/cache/a', '');
  expect((await send('DELETE /v1/counters?prefix=a')).json).toEqual({ deleted: 3000 });
  expect((await send('DELETE /v1/counters?all=true')).json).toEqual({ deleted: 1 });
  expect((await send('DELETE /v1/cache', 'prefix=a')).json).toEqual({ deleted: 1 });
});

test('a delete that stops short says how many went', async () => {
  const { send, store } = await startApp();
  store.clear = ({ cursor }) => {
    const failure = cursor && { outcome: 'busy' };
    return { outcome: 'cleared', deleted: 2, cursor: 'more', failure };
  };
  const reply = await send('DELETE /v1/cache?all=true');
  expectProblem(reply, 503, 'busy');
  expect(reply.json.deleted).toBe(4);
});
