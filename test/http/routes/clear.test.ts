import { expect, test } from 'vitest';
import { startLoader } from '../../spaces/cache/memo/support.js';
import { expectProblem, startApp } from '../support.js';

test.each(['prefix=o/', 'all=true'])('a clear with %s during a load wins', async (query) => {
  const { get, send, origin } = await startLoader();
  const early = get();
  await origin.call(1);
  expect((await send(`DELETE /v1/cache?${query}`)).json).toEqual({ deleted: 0 });
  const next = get();
  await origin.call(2);
  origin.calls[0].end('late');
  expect((await early).text).toBe('late');
  expect((await send('GET /v1/cache/o/k')).status).toBe(404);
  origin.calls[1].end('new');
  expect((await next).text).toBe('new');
});

test('a clear ends a lease', async () => {
  const { send } = await startApp();
  const { lease } = (await send('POST /v1/leases/k')).json;
  await send('DELETE /v1/cache?prefix=k');
  expectProblem(await send(`PUT /v1/cache/k?lease=${lease}`, 'late'), 409, 'lease_lost');
});
