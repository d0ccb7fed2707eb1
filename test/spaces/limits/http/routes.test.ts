import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../../../http/support.js';

const POLICIES = {
  api: {
    rules: [
      { name: 'burst', limit: 2, per: '1s' },
      { name: 'hourly', limit: 3, per: '1h', window: 'fixed' },
    ],
  },
  trial: { rules: [{ limit: 1, per: '1h' }], shadow: true },
};

const start = (more = {}) => startApp({ policies: POLICIES, ...more });
const batch = (send, ops, more = {}) => send('POST /v1/batch', { ops, ...more });

test('a take, a refusal, a peek and a reset', async () => {
  const { send, clock } = await start();
  const path = '/v1/limits/ada?limit=100&per=1m';
  const taken = await send(`POST ${path}`);
  expect(taken.text).toBe('{"allowed":true,"limit":100,"used":1,"remaining":99,"resetMs":600}');
  expect(taken.headers).toMatchObject({
    'ratelimit-policy': '"default";q=100;w=60',
    ratelimit: '"default";r=99;t=1',
  });

  await send('POST /v1/limits/ada', { limit: 100, per: '1m', cost: 99 });
  clock.nowMs += 100;
  const standing = {
    allowed: false,
    limit: 100,
    used: 100,
    remaining: 0,
    resetMs: 59_900,
    retryAfterMs: 1100,
  };
  const refused = await send(`POST ${path}&cost=2`);
  expectProblem(refused, 429, 'rate_limited');
  expect(refused.json).toMatchObject(standing);
  expect(refused.headers).toMatchObject({ 'retry-after': '2', ratelimit: '"default";r=0;t=2' });
  const peeked = await send(`GET ${path}&cost=2`);
  expect([peeked.status, peeked.json]).toEqual([200, standing]);

  expect((await send('DELETE /v1/limits/ada')).status).toBe(204);
  expect((await send('DELETE /v1/limits/ada')).status).toBe(204);
  expect((await send(`GET ${path}`)).json).toEqual({
    allowed: true,
    limit: 100,
    used: 0,
    remaining: 100,
    resetMs: 0,
  });
});

test("the headers give a quota's period, and leave out a window that is not whole seconds", async () => {
  const { send } = await start();
  const policyOf = async (query) =>
    (await send(`POST /v1/limits/a?${query}`)).headers['ratelimit-policy'];
  expect(await policyOf('limit=5&per=week')).toBe('"default";q=5;w=604800');
  expect(await policyOf('limit=5&per=250ms')).toBe('"default";q=5');
});

test("a policy's rules pass together, the tightest answers, and each policy has its own state", async () => {
  const { send, clock, monitor } = await start();
  const take = (policy) => send(`POST /v1/limits/ada?policy=${policy}`);
  const first = await take('api');
  expect(first.json).toMatchObject({ limit: 2, remaining: 1 });
  expect(first.headers).toMatchObject({
    'ratelimit-policy': '"burst";q=2;w=1, "hourly";q=3;w=3600',
    ratelimit: '"burst";r=1;t=1, "hourly";r=2;t=3600',
  });
  await take('api');
  expect((await take('api')).json).toMatchObject({ limit: 2, retryAfterMs: 500 });
  clock.nowMs += 1000;
  expect((await take('api')).json).toMatchObject({ allowed: true, limit: 3, remaining: 0 });
  const refused = await take('api');
  expect(refused.json).toMatchObject({ limit: 3, retryAfterMs: 3_599_000 });
  expect(refused.headers.ratelimit).toMatch(/^"burst";r=1;/);

  await take('trial');
  expect((await take('trial')).json).toEqual({
    allowed: true,
    limit: 1,
    used: 1,
    remaining: 0,
    resetMs: 3_600_000,
  });
  await send('DELETE /v1/limits/ada');
  await send('DELETE /v1/limits/ada?policy=trial');
  const [{ limits }] = (await send('GET /v1/limits')).json.items;
  expect(limits.map(({ policy, rule }) => `${policy} ${rule}`)).toEqual([
    'api burst',
    'api hourly',
  ]);
  expect(monitor.policies()).toEqual([
    { policy: '', allowed: 0, refused: 0, shadowed: 0 },
    { policy: 'api', allowed: 3, refused: 2, shadowed: 0 },
    { policy: 'trial', allowed: 1, refused: 0, shadowed: 1 },
  ]);
});

test.for([
  ['', /"limit" and "per", or a "policy"/],
  ['limit=5', /"per"/],
  ['per=1s', /"limit"/],
  ['limit=-1&per=1s', /"limit"/],
  ['limit=1.5&per=1s', /"limit"/],
  ['limit=1000000000000000&per=1s', /"limit"/],
  ['limit=5&per=0', /"per"/],
  ['limit=5&per=fortnight', /"per"/],
  ['limit=5&per=1s&burst=0', /"burst"/],
  ['limit=5&per=day&burst=9', /"burst"/],
  ['limit=5&per=1s&window=fixed&burst=9', /"burst"/],
  ['limit=5&per=1s&window=sliding', /"window"/],
  ['limit=5&per=day&window=fixed', /"window"/],
  ['limit=5&per=1s&tz=UTC', /"tz"/],
  ['limit=5&per=day&tz=Mars/Olympus', /"tz"/],
  ['limit=5&per=day&startDay=2', /"startDay"/],
  ['limit=5&per=week&startDay=8', /"startDay"/],
  ['limit=5&per=month&startDay=32', /"startDay"/],
  ['limit=5&per=1s&cost=0.5', /"cost"/],
  ['limit=5&per=1s&force=maybe', /"force"/],
  ['policy=constructor', /"policy"/],
  ['policy=api&limit=5', /"limit"/],
])('?%s is refused by name, and changes nothing', async ([query, detail]) => {
  const { send } = await start();
  expectProblem(await send(`POST /v1/limits/a?${query}`), 400, 'invalid_argument', detail);
  expect((await send('GET /v1/limits')).json.items).toEqual([]);
});

test('a cost that could never pass is a 422, unless it is forced', async () => {
  const { send } = await start();
  expectProblem(await send('POST /v1/limits/a?policy=api&cost=3'), 422, 'cost_too_high', /"cost"/);
  const forced = await send('POST /v1/limits/a?limit=2&per=1s&cost=3&force=true');
  expect(forced.json).toMatchObject({ allowed: true, used: 3, remaining: 0, resetMs: 1500 });
});

test('a repeat under an Idempotency-Key is charged and counted once', async () => {
  const { send, monitor } = await start();
  const take = () => send('POST /v1/limits/a?policy=api', undefined, { 'idempotency-key': 'x' });
  const [first, again] = [await take(), await take()];
  expect(again.text).toBe(first.text);
  expect(again.headers).toMatchObject({
    'idempotent-replayed': 'true',
    ratelimit: first.headers.ratelimit,
  });
  expect(monitor.policies()[1]).toMatchObject({ allowed: 1 });
});

test('in a batch each op has its own verdict, and in an atomic one all move or none', async () => {
  const { send, count } = await start();
  const limit = { key: '{a}', limit: 1, per: '1h' };
  const take = { op: 'limit.take', ...limit };
  const keyed = { ...take, idempotencyKey: 'x' };
  const ops = [keyed, keyed, take, { op: 'limit.peek', ...limit }, { op: 'limit.reset', ...limit }];
  expect((await batch(send, ops)).json.results).toMatchObject([
    { status: 200, allowed: true, used: 1 },
    { status: 200, allowed: true, replayed: true },
    { status: 429, code: 'rate_limited', allowed: false, retryAfterMs: 3_600_000 },
    { status: 200, allowed: false },
    { status: 204 },
  ]);

  const all = [
    { op: 'limit.take', key: '{a}', policy: 'api' },
    { op: 'counter.increment', key: '{a}' },
    take,
  ];
  expect((await batch(send, all, { atomic: true })).status).toBe(200);
  const aborted = await batch(send, all, { atomic: true });
  expectProblem(aborted, 409, 'aborted');
  expect(aborted.json).toMatchObject({ index: 2, cause: 'rate_limited', retryAfterMs: 3_600_000 });
  expect(await count('{a}')).toBe(1);
  expect((await send('GET /v1/limits/{a}?policy=api')).json).toMatchObject({ used: 1 });
});

test('an atomic batch names the limit with the longest wait, in Retry-After too', async () => {
  const { send } = await start();
  const ops = ['2s', '24h'].map((per) => ({ op: 'limit.take', key: '{a}', limit: 1, per }));
  await batch(send, ops, { atomic: true });
  for (const [order, index] of [
    [ops, 1],
    [ops.toReversed(), 0],
  ]) {
    const { json, headers } = await batch(send, order, { atomic: true });
    expect(json).toMatchObject({ index, cause: 'rate_limited', retryAfterMs: 86_400_000 });
    expect(headers['retry-after']).toBe('86400');
  }
});

test('the read token may peek and list, and no more', async () => {
  const { send } = await start({ settings: { token: 'w', readToken: 'r' } });
  const status = async (line, body?) =>
    (await send(line, body, { authorization: 'Bearer r' })).status;
  const ops = (op) => ({ ops: [{ op, key: 'a', policy: 'api' }] });
  expect(await status('GET /v1/limits/a?policy=api')).toBe(200);
  expect(await status('GET /v1/limits')).toBe(200);
  expect(await status('POST /v1/batch', ops('limit.peek'))).toBe(200);
  expect(await status('POST /v1/batch', ops('limit.take'))).toBe(403);
  expect(await status('POST /v1/batch', ops('limit.reset'))).toBe(403);
  for (const line of [
    'POST /v1/limits/a?policy=api',
    'DELETE /v1/limits/a',
    'DELETE /v1/limits?all=true',
  ]) {
    expect(await status(line)).toBe(403);
  }
});

test('usage survives an export and an import, and an export without limits stays version 1', async () => {
  const { send } = await start();
  await send('POST /v1/counters/a');
  expect((await send('GET /v1/export')).text).toMatch(
    /^{"format":"tallycache-export","version":1,/,
  );
  await send('POST /v1/limits/a?limit=9&per=month&cost=4');
  await send('POST /v1/limits/a?policy=api');
  const before = (await send('GET /v1/limits')).json;
  const { text } = await send('GET /v1/export');
  expect(text).toMatch(/^{"format":"tallycache-export","version":2,/);
  expect((await send('DELETE /v1/limits?prefix=a')).json).toEqual({ deleted: 1 });
  expect((await send('POST /v1/import', text)).json).toEqual({ applied: 2 });
  expect((await send('GET /v1/limits')).json).toEqual(before);

  for (const [from, to] of [
    ['"kind":"month"', '"kind":"bucket"'],
    ['"fraction":0', '"fraction":1'],
    ['"used":4', '"used":-4'],
    ['api/burst', 'api burst'],
    ['api/hourly","kind":"window","perMs":3600000', 'api/burst","kind":"bucket","perMs":1000'],
  ]) {
    expectProblem(await send('POST /v1/import', text.replace(from, to)), 400, 'invalid_line');
  }
});

test('expiresAt stands in for ttl', async () => {
  const { send, clock } = await start();
  const expiresAt = new Date(clock.nowMs + 3_600_000).toISOString();
  expect((await send(`POST /v1/counters/a?expiresAt=${expiresAt}`)).json.ttlMs).toBe(3_600_000);
  expect((await send('PUT /v1/counters/b', { value: 1, expiresAt })).json.ttlMs).toBe(3_600_000);
  await send(`PUT /v1/cache/a?expiresAt=${expiresAt}`, 'x');
  await send('PUT /v1/cache/b', 'x');
  await send('PATCH /v1/cache/b', { expiresAt });
  await batch(send, [{ op: 'cache.put', key: 'c', value: 'x', expiresAt }]);
  const { items } = (await send('GET /v1/cache')).json;
  expect(items.map(({ ttlMs }) => ttlMs)).toEqual([3_600_000, 3_600_000, 3_600_000]);

  for (const route of [
    'POST /v1/counters/c',
    'PUT /v1/cache/d',
    'PATCH /v1/cache/a',
    'POST /v1/snapshots',
  ]) {
    for (const query of [
      `ttl=1s&expiresAt=${expiresAt}`,
      'expiresAt=2020-01-01T00:00:00Z',
      'expiresAt=2090-01-01T00:00:00',
      'expiresAt=2900-01-01T00:00:00Z',
    ]) {
      expectProblem(await send(`${route}?${query}`), 400, 'invalid_argument', /"expiresAt"/);
    }
  }
  expectProblem(
    await send(`POST /v1/counters/c?ttl=none&expiresAt=${expiresAt}`),
    400,
    'invalid_argument',
  );
});
