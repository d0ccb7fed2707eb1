import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MAX_STALL_MS } from '../../../src/http/overload/slow-readers.js';
import { until } from '../../spaces/cache/memo/support.js';
import { embeddedTest, expectProblem, HAS_SNAPSHOTS, startApp } from '../support.js';

const linesOf = ({ text }) => text.trimEnd().split('\n');
const REQUEST = 'GET /v1/export HTTP/1.1\r\nHost: localhost\r\n\r\n';

test('what is exported comes back the same, with new ETags', async () => {
  const [source, target] = [await startApp(), await startApp()];
  const values = {
    empty: '',
    text: '\ufeffé\r\n\0\u2028',
    bytes: randomBytes(99),
    big: randomBytes(2 ** 20),
  };
  for (const [key, value] of Object.entries(values)) {
    const headers = { 'content-type': 'a/b', 'content-encoding': 'br' };
    await source.send(`PUT /v1/cache/${key}?ttl=1h&stale=1m`, value, headers);
  }
  await source.send('PUT /v1/counters/a%0Ab?value=-9223372036854775808&ttl=36500d');
  await source.send('POST /v1/counters', Array.from({ length: 5000 }, (_, n) => n).join('\n'));
  await source.send('POST /v1/leases/computing');

  const exported = await source.send('GET /v1/export');
  expect(JSON.parse(linesOf(exported)[0])).toEqual({
    format: 'tallycache-export',
    version: 1,
    ...(HAS_SNAPSHOTS ? { takenAtMs: source.clock.nowMs } : { consistent: false }),
  });
  expect(linesOf(exported).at(-1)).toBe('{"kind":"end","count":5005}');
  expect((await target.send('POST /v1/import', exported.bytes)).json).toEqual({ applied: 5005 });
  const again = await target.send('GET /v1/export');
  expect(linesOf(again).slice(1).sort()).toEqual(linesOf(exported).slice(1).sort());
  for (const [key, value] of Object.entries(values)) {
    expect((await target.send(`GET /v1/cache/${key}`)).bytes.equals(Buffer.from(value))).toBe(true);
  }

  const etag = async () => (await source.send('GET /v1/cache/text')).headers.etag;
  const before = await etag();
  await source.send('POST /v1/import', exported.bytes);
  expect(await etag()).not.toBe(before);
});

embeddedTest("exports a prefix of the caller's snapshot, and leaves that open", async () => {
  const { send } = await startApp();
  await send('POST /v1/counters', 'a\nb');
  const { id } = (await send('POST /v1/snapshots')).json;
  await send('POST /v1/counters/a');
  expect(linesOf(await send(`GET /v1/export?prefix=a&snapshot=${id}`)).slice(1)).toEqual([
    '{"kind":"counter","key":"a","value":1,"expiresAtMs":null}',
    '{"kind":"end","count":1}',
  ]);
  expect((await send(`DELETE /v1/snapshots/${id}`)).status).toBe(204);
  expectProblem(await send(`GET /v1/export?snapshot=${id}`), 410, 'snapshot_gone');
});

embeddedTest('breaks off without a trailer if its snapshot is dropped', async () => {
  const { send, sendRaw, store, engine, logs } = await startApp();
  store.dump = (request) => {
    if (request.space === 'cache') engine.releaseSnapshot(request.snapshot);
    return engine.dump(request);
  };
  expect(await sendRaw(REQUEST)).toMatch(/^HTTP\/1.1 200.*"takenAtMs":\d+}\n\r\n$/s);
  expect(logs).toMatchObject([{ code: 'snapshot_gone' }]);
  await expect(send('GET /v1/export')).rejects.toThrow('aborted');
});

async function startEndless() {
  const app = await startApp();
  const entry = { kind: 'entry', key: 'k', value: Buffer.alloc(2 ** 20), expiresAtMs: null };
  app.store.dump = vi.fn((request) =>
    request.space === 'cache'
      ? { outcome: 'page', items: [entry], cursor: 'more' }
      : app.engine.dump(request),
  );
  app.store.releaseSnapshot = vi.fn();
  return { ...app, released: () => app.store.releaseSnapshot.mock.calls.length === 1 };
}

embeddedTest('HEAD walks nothing and holds no snapshot', async () => {
  const { send, store, released } = await startEndless();
  expect((await send('HEAD /v1/export')).status).toBe(200);
  expect(store.dump).not.toHaveBeenCalled();
  expect(released()).toBe(true);
});

embeddedTest('stops when its reader leaves', async () => {
  const { openSocket, released, logs } = await startEndless();
  const socket = openSocket();
  socket.write(REQUEST);
  await once(socket, 'data');
  socket.destroy();
  await until(released);
  expect(logs).toEqual([]);
});

embeddedTest('waits for a reader that has stalled, and then gives up', async () => {
  const { openSocket, send, store, released } = await startEndless();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  openSocket().pause().write(REQUEST);
  // Each of these gives the export a turn, in which it would take another page if it could.
  for (let turn = 0; turn < 200; turn++) await send('GET /healthz');
  expect(store.dump.mock.calls.length).toBeLessThan(50);
  expect(released()).toBe(false);
  await vi.advanceTimersByTimeAsync(MAX_STALL_MS);
  expect(released()).toBe(true);
});
