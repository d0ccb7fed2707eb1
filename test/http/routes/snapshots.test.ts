import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../support.js';

test('every read sees the instant of its snapshot', async () => {
  const { send } = await startApp();
  await send('POST /v1/counters/a');
  await send('PUT /v1/cache/a', 'old');
  const taken = await send('POST /v1/snapshots');
  expect(taken).toMatchObject({ status: 201, json: { ttlMs: 60_000 } });
  await send('POST /v1/counters', 'a\nb');
  await send('DELETE /v1/cache?all=true');

  const read = (path) => send(`GET /v1/${path}snapshot=${taken.json.id}`);
  expect((await read('counters/a?')).json.value).toBe(1);
  expectProblem(await read('counters/b?'), 404, 'not_found');
  expect((await read('cache/a?')).text).toBe('old');
  expect((await read('counters?')).json.items).toEqual([{ key: 'a', value: 1, ttlMs: null }]);
  expect((await read('cache?')).json.items).toMatchObject([{ key: 'a', bytes: 3 }]);
  expect((await read('counters?top=1&')).json).toMatchObject({ count: 1, sum: 1 });
});

test('one that is released, expired or unknown is gone', async () => {
  const { send, clock } = await startApp();
  const released = (await send('POST /v1/snapshots')).json.id;
  const expired = (await send('POST /v1/snapshots?ttl=1s')).json.id;
  expect((await send(`DELETE /v1/snapshots/${released}`)).status).toBe(204);
  clock.nowMs += 1000;
  for (const id of [released, expired, 'unknown']) {
    for (const path of ['counters/a?', 'cache/a?', 'counters?', 'cache?', 'counters?top=1&']) {
      expectProblem(await send(`GET /v1/${path}snapshot=${id}`), 410, 'snapshot_gone');
    }
    expectProblem(await send(`DELETE /v1/snapshots/${id}`), 410, 'snapshot_gone');
  }
});

test.each(['none', '0', '25h'])('refuses ttl=%s', async (ttl) => {
  const { send } = await startApp();
  expectProblem(await send(`POST /v1/snapshots?ttl=${ttl}`), 400, 'invalid_argument', /ttl/);
});

test('the read token takes and releases snapshots', async () => {
  const { send } = await startApp({ settings: { token: 'w', readToken: 'r' } });
  const asReader = (line) => send(line, '', { authorization: 'Bearer r' });
  const { id } = (await asReader('POST /v1/snapshots')).json;
  expect((await asReader(`DELETE /v1/snapshots/${id}`)).status).toBe(204);
});
