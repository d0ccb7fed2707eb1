import { expect, test } from 'vitest';
import { times, until } from '../memo/support.js';
import { expectProblem, startApp } from '../../../http/support.js';

async function startLeased(options?) {
  const app = await startApp(options);
  const granted = await app.send('POST /v1/leases/k');
  expect([granted.status, granted.json.ttlMs]).toEqual([201, 30_000]);
  const waiting = (callers) => until(() => app.monitor.waiters() === callers);
  return { ...app, lease: granted.json.lease, waiting };
}

test("waiters get the holder's value", async () => {
  const { send, lease, waiting } = await startLeased();
  const waiters = times(5, () => send('POST /v1/leases/k'));
  await waiting(5);
  const { etag } = (await send(`PUT /v1/cache/k?lease=${lease}`, 'value')).headers;
  for (const reply of await Promise.all(waiters)) {
    expect(reply).toMatchObject({ status: 200, text: 'value', headers: { etag } });
  }
  expect((await send('POST /v1/leases/k')).headers['cache-status']).toBe('tallycache; hit');
});

test.each(['gives up', 'vanishes'])('one waiter takes over if the holder %s', async (how) => {
  const { send, lease, waiting, clock } = await startLeased();
  const waiters = times(3, () => send('POST /v1/leases/k'));
  await waiting(3);
  const line = how === 'gives up' ? 'DELETE /v1/leases/k?' : 'PATCH /v1/leases/k?hold=10ms&';
  expect((await send(`${line}lease=${lease}`)).status).toBe(204);
  clock.nowMs += 10;
  const heir = (await Promise.race(waiters)).json.lease;
  for (const late of ['PUT /v1/cache/k', 'PATCH /v1/leases/k', 'DELETE /v1/leases/k']) {
    expectProblem(await send(`${late}?lease=${lease}`), 409, 'lease_lost');
  }
  await send(`PUT /v1/cache/k?lease=${heir}`, 'value');
  expect((await Promise.all(waiters)).map(({ status }) => status).sort()).toEqual([200, 200, 201]);
});

test('others get a stale value while one caller refreshes it', async () => {
  const { send, clock } = await startApp();
  await send('PUT /v1/cache/k?ttl=1s&stale=5s', 'old');
  clock.nowMs += 1000;
  expect((await send('POST /v1/leases/k')).status).toBe(201);
  const headers = { 'cache-status': 'tallycache; hit; ttl=-1' };
  expect(await send('POST /v1/leases/k')).toMatchObject({ text: 'old', headers });
  clock.nowMs += 5000;
  expectProblem(await send('POST /v1/leases/k?wait=0'), 409, 'still_computing');
});

test('waiters are bounded, and one that disconnects is forgotten', async () => {
  const { send, lease, waiting, openSocket } = await startLeased({ maxWaiters: 1 });
  const socket = openSocket();
  socket.write('POST /v1/leases/k?wait=1h HTTP/1.1\r\nHost: localhost\r\n\r\n');
  await waiting(1);
  expectProblem(await send('POST /v1/leases/k'), 503, 'busy');
  socket.destroy();
  await waiting(0);
  expectProblem(await send('POST /v1/leases/k?wait=1ms'), 409, 'still_computing');
  await send(`DELETE /v1/leases/k?lease=${lease}`);
  expect((await send('POST /v1/leases/k?wait=0')).status).toBe(201);
});

test('requests pipelined behind a wait keep their order', async () => {
  const { send, sendRaw, lease, waiting, count } = await startLeased();
  const replies = sendRaw(
    'POST /v1/leases/k HTTP/1.1\r\nHost: localhost\r\n\r\n' +
      'POST /v1/counters/c HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n',
  );
  await waiting(1);
  expect(await count('c')).toBeUndefined();
  await send(`PUT /v1/cache/k?lease=${lease}`, 'computed');
  expect(await replies).toMatch(/computedHTTP\/1.1 200.*"value":1/s);
});

test('refuses bad arguments, and a token that only reads', async () => {
  const { send } = await startApp();
  for (const line of [
    'POST /v1/leases/k?hold=0',
    'POST /v1/leases/k?wait=2d',
    'DELETE /v1/leases/k',
    'PUT /v1/cache/k?lease=',
  ]) {
    expectProblem(await send(line), 400, 'invalid_argument');
  }
  const guarded = await startApp({ settings: { token: 'w', readToken: 'r' } });
  const reader = { authorization: 'Bearer r' };
  expectProblem(await guarded.send('POST /v1/leases/k', undefined, reader), 403, 'read_only');
  expectProblem(
    await guarded.send('GET /v1/loaders/a/k', undefined, reader),
    404,
    'unknown_loader',
  );
});
