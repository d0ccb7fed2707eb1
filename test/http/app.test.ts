import { expect, test } from 'vitest';
import { ROUTE_NAMES } from '../../src/metrics/recorder.js';
import { ROUTES } from '../../src/service/routes.js';
import { expectProblem, startApp } from './support.js';

test('the metric labels name exactly the declared routes', () => {
  expect([...ROUTES.map(({ name }) => name), 'other'].sort()).toEqual([...ROUTE_NAMES].sort());
});

test('counts each request once, under its route and status', async () => {
  const { send, sendRaw, monitor, logs } = await startApp();
  await send('POST /v1/counters/a');
  await send('POST /v1/counters/a', 'by=x');
  await send('HEAD /v1/cache/a');
  await send('GET /nowhere');
  await sendRaw('nonsense\r\n\r\n');
  expect(monitor.requests).toEqual([
    'POST /v1/counters/{key} 200',
    'POST /v1/counters/{key} 400',
    'GET /v1/cache/{key} 404',
    'other 404',
    'other 400',
  ]);
  expect(logs).toEqual([]);
});

test('tells an unknown route from a wrong method', async () => {
  const { send } = await startApp();
  expectProblem(await send('GET /v1/count/a'), 404, 'unknown_route', /v1\/count\/a/);
  for (const method of ['POST', 'OPTIONS', 'PURGE']) {
    const reply = await send(`${method} /v1/cache/a?ttl=1`);
    expectProblem(reply, 405, 'method_not_allowed');
    expect(reply.headers.allow).toBe('GET, HEAD, PUT, PATCH, DELETE');
  }
  expectProblem(await send('PURGE /v1/cache/%FF'), 400, 'invalid_url');
  expectProblem(await send('OPTIONS *'), 404, 'unknown_route');
});

test.each([
  ['out_of_memory', 507, undefined],
  ['busy', 503, '1'],
])('a store that answers %s gives %d', async (outcome, status, retryAfter) => {
  const { send } = await startApp({ intercept: () => ({ outcome }) });
  for (const line of ['POST /v1/counters/a', 'PUT /v1/cache/a', 'POST /v1/counters']) {
    const reply = await send(line, 'by=1');
    expectProblem(reply, status, outcome);
    expect(reply.headers['retry-after']).toBe(retryAfter);
  }
});

test('works with a store that answers later', async () => {
  const intercept = async (operation, store) => store.execute(operation);
  const { send } = await startApp({ intercept });
  await send('POST /v1/counters/a');
  await send('POST /v1/counters', 'a\na');
  const { json } = await send('POST /v1/batch', { ops: [{ op: 'counter.get', key: 'a' }] });
  expect(json.results[0].value).toBe(3);
});

test.each([
  ['throws', () => JSON.parse('secret')],
  ['rejects', async () => JSON.parse('secret')],
])('when the store %s, the cause goes to the log alone', async (_name, intercept) => {
  const { send, logs } = await startApp({ intercept });
  const reply = await send('POST /v1/counters/a');
  expectProblem(reply, 500, 'internal_error');
  expect(reply.text).not.toContain('secret');
  expect(logs).toMatchObject([{ err: { message: expect.stringContaining('secret') } }]);
});
