import { dirname } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { requestAlone } from '../../../support/connections.js';
import { parseSamples } from '../../../support/scrape.js';
import { spawnCommand, startService } from '../../../support/service.js';
import { startOrigin, times, until, writeFiles } from './support.js';

/** Does what its origin says. Inside a worker, process.exit ends that thread alone. */
const MODULE = `export default async (key) => {
  const order = await (await fetch(process.env.ORIGIN)).text();
  if (order === 'die') process.exit(1);
  if (order === 'throw') throw new Error('private');
  return { json: { key }, text: key, bytes: Buffer.from(key), reply: new Response(key, { headers: { 'content-type': 'text/csv' } }) }[order];
};`;

async function serve(settings = '', args = []) {
  const origin = await startOrigin();
  const config = writeFiles({
    'config.yaml': `loaders:\n  m: { module: ./m.mjs, timeout: 10m, ${settings} }`,
    'm.mjs': MODULE,
  });
  const flags = ['--config', config, '--loader', `o=${origin.url}/{key}`, ...args];
  const service = await startService(flags, { ORIGIN: origin.url });
  onTestFinished(() => service.stop('SIGKILL'));
  const send = (path, method?) => requestAlone(service.url + path, method);
  const stats = async () => JSON.parse((await send('/v1/stats')).text);
  const waiting = (callers) => until(async () => (await stats()).waiters === callers);
  const get = (key = 'k') => send(`/v1/loaders/m/${key}`).catch(() => ({ status: 'cut off' }));
  return { ...service, origin, send, stats, waiting, get };
}

test('callers on every thread share a throw, a "not found" and a value', async () => {
  const { origin, get, send, waiting } = await serve();
  for (const [index, [order, status]] of [
    ['throw', 502],
    ['none', 404],
    ['json', 200],
  ].entries()) {
    const callers = times(20, () => get());
    await waiting(19);
    (await origin.call(index + 1)).end(order);
    for (const reply of await Promise.all(callers)) {
      expect(reply.status).toBe(status);
      expect(reply.text).not.toContain('private');
    }
  }
  expect(origin.calls).toHaveLength(3);
  expect(Object.fromEntries(parseSamples((await send('/metrics')).text))).toMatchObject({
    'tallycache_loads_total{loader="m",outcome="failed"}': 1,
    'tallycache_loads_total{loader="m",outcome="not_found"}': 1,
    'tallycache_loads_total{loader="m",outcome="ok"}': 1,
    'tallycache_loads_total{loader="o",outcome="ok"}': 0,
    'tallycache_loader_collapsed_total{loader="m"}': 57,
    tallycache_waiters: 0,
  });
});

test("a module's result gets a type, and --max-entries bounds what is kept", async () => {
  const { origin, url, send } = await serve('', ['--max-entries', '2']);
  for (const [index, [order, type, text]] of [
    ['json', 'application/json', '{"key":"json"}'],
    ['text', 'text/plain; charset=utf-8', 'text'],
    ['bytes', 'application/octet-stream', 'bytes'],
    ['reply', 'text/csv', 'reply'],
  ].entries()) {
    const pending = fetch(`${url}/v1/loaders/m/${order}`);
    (await origin.call(index + 1)).end(order);
    const reply = await pending;
    expect([reply.headers.get('content-type'), await reply.text()]).toEqual([type, text]);
  }
  expect(parseSamples((await send('/metrics')).text).get('tallycache_evictions_total')).toBe(2);
});

test('when the loading thread dies, a waiter takes over its key and its only permit', async () => {
  const { origin, get, waiting, stats } = await serve('concurrency: 1');
  const callers = times(20, () => get());
  await waiting(19);
  (await origin.call(1)).end('die');
  (await origin.call(2)).end('text');
  const statuses = (await Promise.all(callers)).map(({ status }) => status);
  expect(new Set(statuses)).toEqual(new Set([200, 'cut off']));
  expect(origin.calls).toHaveLength(2);
  expect(await stats()).toMatchObject({ waiters: 0, loaders: [{ running: 0 }, {}] });
});

test('concurrency and the queue are bounded for the whole process', async () => {
  const { origin, get, stats } = await serve('concurrency: 3, queue: 5');
  const admitted = times(8, (index) => get(`k${index}`));
  await until(async () => (await stats()).loaders[0].queued === 5);
  for (const key of ['x', 'y']) expect((await get(key)).status).toBe(503);
  for (let done = 0; done < 8; done++) {
    const begun = Math.min(done + 3, 8);
    await origin.call(begun);
    expect((await stats()).loaders[0].running).toBeLessThanOrEqual(3);
    expect(origin.calls).toHaveLength(begun);
    origin.calls[done].end('text');
  }
  for (const reply of await Promise.all(admitted)) expect(reply.status).toBe(200);
});

test('SIGTERM sends waiters away, and lets a call that has begun finish', async () => {
  const { origin, get, send, waiting, stop } = await serve('', ['--shutdown-timeout', '1h']);
  const first = get();
  const call = await origin.call(1);
  await send('/v1/leases/a?hold=1h', 'POST');
  const waiters = times(4, () => [get(), send('/v1/leases/a?wait=1h', 'POST')]).flat();
  await waiting(8);
  const stopped = stop();
  for (const { text } of await Promise.all(waiters))
    expect(JSON.parse(text).code).toBe('not_ready');
  call.end('text');
  expect((await first).status).toBe(200);
  expect((await stopped).code).toBe(0);
});

test.each([
  ['does not exist', {}],
  ['must export a function', { 'm.mjs': 'export default 1;' }],
  ['cannot be imported: Error: one', { 'm.mjs': 'throw new Error("one\\ntwo");' }],
])('start-up stops with one line if a module %s', async (fault, files) => {
  const config = writeFiles({ 'config.yaml': 'loaders: { m: { module: m.mjs } }', ...files });
  const args = ['serve', '--port=0', '--workers=2', '--memory=8mb', '--config', config];
  const { code, stdout, stderr } = await spawnCommand(args).exited;
  expect([code, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(/^tallycache: [^\n]+\n$/);
  expect(stderr).toContain(`loader "m": the module "${dirname(config)}/m.mjs" ${fault}`);
});
