import { describe, expect, test } from 'vitest';
import { expectProblem, startApp } from '../../../http/support.js';

const POLICIES = {
  api: {
    rules: [
      { name: 'parallel', limit: 2, window: 'concurrent' },
      { name: 'monthly', limit: 10_000, per: 'month' },
    ],
    plans: { pro: { parallel: { limit: 20 }, monthly: { limit: 1_000_000 } } },
  },
  trial: { rules: [{ limit: 1, per: '1h' }], shadow: true },
};

async function start() {
  const app = await startApp({ policies: POLICIES });
  const take = (query) => app.send(`POST /v1/limits/acme?${query}`);
  const configure = (body, key = 'acme') => app.send(`PUT /v1/limits/${key}?policy=api`, body);
  const listed = async () => (await app.send('GET /v1/limits')).json.items;
  return { ...app, take, configure, listed };
}

describe('a hold', () => {
  const WINDOW = 'limit=1000&per=1m&window=fixed';

  test('counts in remaining and not in used, until it is settled', async () => {
    const { take } = await start();
    const held = await take(`${WINDOW}&cost=400&hold=30s`);
    expect(held.json).toMatchObject({ allowed: true, used: 0, remaining: 600, held: 400 });
    const refused = await take(`${WINDOW}&cost=700`);
    expectProblem(refused, 429, 'rate_limited');
    expect(refused.json).toMatchObject({ held: 400, retryAfterMs: 30_000 });

    const settle = `${WINDOW}&cost=120&settle=${held.json.holdId}`;
    expect((await take(settle)).json).toEqual({
      allowed: true,
      limit: 1000,
      used: 120,
      remaining: 880,
      resetMs: 60_000,
    });
    expectProblem(await take(settle), 409, 'hold_lost');
    expect((await take(`${settle}&force=true`)).json.used).toBe(240);
  });

  test('goes on counting in a new window, and is charged to that one', async () => {
    const { take, clock } = await start();
    await take(`${WINDOW}&cost=100`);
    await take(`${WINDOW}&cost=800&hold=5m&holdId=a`);
    clock.nowMs += 60_000;
    expect((await take(`${WINDOW}&cost=201`)).status).toBe(429);
    await take(`${WINDOW}&cost=200`);
    expect((await take(`${WINDOW}&cost=800&settle=a`)).json).toMatchObject({ used: 1000 });
  });

  test('stays open when a larger settle is refused, and comes back when it runs out', async () => {
    const { take, clock, listed } = await start();
    await take(`${WINDOW}&cost=500`);
    await take(`${WINDOW}&cost=400&hold=10s&holdId=a`);
    expect((await take(`${WINDOW}&cost=501&settle=a`)).json).toMatchObject({
      status: 429,
      held: 400,
    });
    expect(await listed()).toMatchObject([
      {
        held: 400,
        holdCount: 1,
        holds: [{ id: 'a', cost: 400, ttlMs: 10_000 }],
        limits: [{ held: 400, remaining: 100 }],
      },
    ]);
    clock.nowMs += 10_000;
    expectProblem(await take(`${WINDOW}&cost=1&settle=a`), 409, 'hold_lost');
    expect((await take(`${WINDOW}&cost=500`)).status).toBe(200);
  });

  test('that is sent again under its idempotency key is opened once, with one id', async () => {
    const { send, listed } = await start();
    const hold = () =>
      send('POST /v1/limits/acme?policy=api&hold=1m', undefined, { 'idempotency-key': 'k' });
    const [first, second] = [await hold(), await hold()];
    expect(second.json).toEqual(first.json);
    expect(await listed()).toMatchObject([
      { holdCount: 1, holds: [{ id: first.json.holdId, policy: 'api' }] },
    ]);
  });

  test('takes a place under a concurrent rule, whatever its cost', async () => {
    const { take } = await start();
    await take('policy=api&cost=0&hold=10s&holdId=a');
    const full = await take('policy=api&cost=4000&hold=20s&holdId=b');
    expect(full.headers.ratelimit).toBe('"parallel";r=0;t=20, "monthly";r=6000;t=0');
    expect(full.headers['ratelimit-policy']).toMatch('"parallel";q=2;qu="concurrent-requests", ');
    expect((await take('policy=api')).json).toMatchObject({ status: 429, retryAfterMs: 10_000 });
    expect((await take('policy=api&cost=5000&hold=1m&holdId=b')).json.held).toBe(5000);
    await take('policy=api&cost=0&settle=a');
    expect((await take('policy=api')).json).toMatchObject({ allowed: true, remaining: 1 });
  });

  test('is refused past 1,000 on a key, where a renewal still passes', async () => {
    const { send, take } = await start();
    const op = { op: 'limit.take', key: 'acme', limit: 1e6, per: '1h', hold: '1m' };
    const ops = Array.from({ length: 1000 }, (_, id) => ({ ...op, holdId: `h${id}` }));
    expect((await send('POST /v1/batch', { ops })).json.results[999].held).toBe(1000);
    expectProblem(await take('limit=1000000&per=1h&hold=1m'), 503, 'too_many_holds');
    expect((await take('limit=1000000&per=1h&hold=1m&holdId=h7&cost=2')).json.held).toBe(1001);
  });

  test('that a shadow policy would refuse can be settled like any other', async () => {
    const { take } = await start();
    await take('policy=trial');
    const { holdId } = (await take('policy=trial&hold=1m')).json;
    expect((await take(`policy=trial&cost=1&settle=${holdId}`)).json).toMatchObject({
      allowed: true,
      used: 1,
    });
  });

  test.each([
    ['hold=25h', 'hold'],
    ['hold=0', 'hold'],
    ['holdId=a', 'holdId'],
    ['hold=1m&holdId=a.b', 'holdId'],
    ['hold=1m&settle=a&cost=1', 'settle'],
    ['settle=a', 'cost'],
    ['hold=1m&cost=-1', 'cost'],
  ])('with %s is refused by name, and changes nothing', async (query, name) => {
    const { take, listed } = await start();
    expectProblem(await take(`policy=api&${query}`), 400, 'invalid_argument', RegExp(`"${name}"`));
    expect(await listed()).toEqual([]);
  });
});

describe('a plan', () => {
  test("applies with the key's own changes on top, and keeps the usage", async () => {
    const { take, configure, listed } = await start();
    await take('policy=api&cost=10000');
    const reply = await configure({
      plan: 'pro',
      rules: { monthly: { startDay: 17 } },
      ttl: '30d',
    });
    expect(reply.json).toEqual({
      policy: 'api',
      plan: 'pro',
      ttlMs: 30 * 86_400_000,
      rules: [
        { name: 'parallel', limit: 20, window: 'concurrent' },
        { name: 'monthly', limit: 1_000_000, per: 'month', tz: 'UTC', startDay: 17 },
      ],
    });
    expect(await listed()).toMatchObject([
      {
        limits: [{ limit: 1_000_000, used: 10_000, remaining: 990_000 }],
        plans: [{ policy: 'api', plan: 'pro' }],
      },
    ]);
    expect((await take('policy=api')).headers['ratelimit-policy']).toMatch(/"monthly";q=1000000$/);
    await configure({});
    expect((await take('policy=api')).json).toMatchObject({ status: 429, used: 10_001 });
  });

  test('outlasts a reset and a clear, and ends with its ttl', async () => {
    const { send, take, configure, clock, listed } = await start();
    await configure({ plan: 'pro', ttl: '1m' });
    await send('DELETE /v1/limits/acme?policy=api');
    expect((await send('DELETE /v1/limits?all=true')).json).toEqual({ deleted: 0 });
    expect((await send('GET /v1/limits/acme?policy=api')).json.limit).toBe(20);
    clock.nowMs += 60_000;
    expect(await listed()).toEqual([]);
    expect((await take('policy=api')).json.limit).toBe(2);
  });

  test('with a limit of 0 refuses all but a settle, at the gate too, and names no time', async () => {
    const { send, take, configure } = await start();
    await take('policy=api&cost=50&hold=1m&holdId=a');
    for (const key of ['acme', '127.0.0.1'])
      await configure({ rules: { monthly: { limit: 0 } } }, key);
    for (const refused of [await take('policy=api&cost=0'), await send('GET /v1/gate/api')]) {
      expectProblem(refused, 429, 'rate_limited');
      expect(refused.json).not.toHaveProperty('retryAfterMs');
      expect(refused.headers).not.toHaveProperty('retry-after');
      expect(refused.headers).not.toHaveProperty('x-ratelimit-reset');
      expect(refused.headers.ratelimit).toMatch(/"monthly";r=0$/);
    }
    expect((await take('policy=api&cost=50&settle=a')).json).toMatchObject({
      allowed: true,
      used: 50,
    });
  });

  test.each([
    [{ plan: 'gold' }, /"plan".*pro/],
    [{ rules: { weekly: { limit: 1 } } }, /"rules".*"weekly"/],
    [{ rules: { monthly: { burst: 1 } } }, /"burst"/],
    [{ rules: { parallel: { tz: 'UTC' } } }, /"tz"/],
    [{ rules: { monthly: { per: 'day' } } }, /"per"/],
    [{ rules: { monthly: { limit: -1 } } }, /"limit"/],
    [{ rules: [] }, /"rules"/],
    [{ plan: 'pro', ttl: 0 }, /"ttl"/],
  ])('%j is refused by name, and changes nothing', async (body, detail) => {
    const { configure, listed } = await start();
    expectProblem(await configure(body), 400, 'invalid_argument', detail);
    expect(await listed()).toEqual([]);
  });
});

test('holds and plans come back from an export', async () => {
  const first = await start();
  await first.configure({ plan: 'pro', rules: { monthly: { tz: 'Asia/Tokyo' } } });
  await first.take('policy=api&cost=7&hold=1h&holdId=a');
  const { text } = await first.send('GET /v1/export');
  const second = await start();
  expect((await second.send('POST /v1/import', text)).json).toEqual({ applied: 1 });
  const settled = await second.take('policy=api&cost=7&settle=a');
  expect(settled.headers.ratelimit).toMatch('"parallel";r=20;t=0, "monthly";r=999993');
});
