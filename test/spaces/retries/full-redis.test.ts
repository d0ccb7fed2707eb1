import { expect, test } from 'vitest';
import { expectProblem, startApp } from '../../http/support.js';
import { add, get, open, ownRedis } from '../../store/redis/support.js';
import { describeWithRedis } from '../../support/redis.js';

const setFull = (redis, isFull) => redis.call('CONFIG', 'SET', 'maxmemory', isFull ? '1' : '0');

async function startWithOneTake() {
  const redis = await ownRedis();
  const { send } = await startApp({ redis: { url: redis.url } });
  const take = (fields = {}) => ({
    op: 'limit.take',
    key: 'a',
    limit: 10,
    per: '1h',
    window: 'fixed',
    ...fields,
  });
  const batch = async (...ops) => (await send('POST /v1/batch', { ops })).json.results;
  const used = async () => (await batch(take({ op: 'limit.peek' })))[0].used;
  await batch(take());
  await setFull(redis, true);
  return { redis, send, take, batch, used };
}

const statuses = (results) => results.map(({ status }) => status);

describeWithRedis('a keyed write that a full Redis cannot record', () => {
  test('is not charged in a batch, so that its retry charges once', async () => {
    const { redis, take, batch, used } = await startWithOneTake();
    const ops = [take({ idempotencyKey: 'once' }), { op: 'counter.get', key: 'a' }];
    expect(statuses(await batch(...ops))).toEqual([507, 404]);
    expect(await used()).toBe(1);

    await setFull(redis, false);
    expect(statuses(await batch(...ops))).toEqual([200, 404]);
    await batch(...ops);
    expect(await used()).toBe(2);
  });

  test('leaves the writes before and after it on its key as they were answered', async () => {
    const { take, batch, used } = await startWithOneTake();
    const results = await batch(take(), take({ cost: 5, idempotencyKey: 'once' }), take());
    expect(results).toMatchObject([{ used: 2 }, { status: 507 }, { used: 3 }]);
    expect(await used()).toBe(3);
  });

  test('is still told when it is over its limit', async () => {
    const { take, batch } = await startWithOneTake();
    const results = await batch(take({ cost: 10, idempotencyKey: 'once' }), take());
    expect(statuses(results)).toEqual([429, 200]);
  });

  test.each([
    ['an idempotency key', {}, { 'idempotency-key': 'once' }],
    ['a session', { session: 's'.repeat(16), sequence: 1 }, {}],
  ])('is not charged in an atomic batch with %s', async (_, fields, headers) => {
    const { send, take, used } = await startWithOneTake();
    const body = { ops: [take(), take()], atomic: true, ...fields };
    expectProblem(await send('POST /v1/batch', body, headers), 507, 'out_of_memory');
    expect(await used()).toBe(1);
  });

  async function openWithEntry() {
    const redis = await ownRedis();
    const { store } = await open(redis.url);
    await store.execute(add('a'));
    await store.execute({ op: 'cache.put', key: 'e', value: Buffer.from('v'), etag: 'x' });
    await setFull(redis, true);
    const run = async (...operations) =>
      (await store.run(operations, {})).map(({ result }) => result);
    return { run };
  }

  test('does not change the expiry of an entry that the batch has written', async () => {
    const { run } = await openWithEntry();
    const touch = (ttlMs, idempotencyKey?) => ({
      op: 'cache.touch',
      key: 'e',
      ttlMs,
      idempotencyKey,
    });
    expect(await run(touch(60_000), touch(1000, 'once'))).toEqual([
      { outcome: 'done' },
      { outcome: 'out_of_memory' },
    ]);
    expect(await run({ op: 'cache.get', key: 'e' })).toMatchObject([{ ttlMs: 60_000 }]);
  });

  test('does not include a delete, whatever values the batch read before it', async () => {
    const { run } = await openWithEntry();
    const remove = { op: 'counter.delete', key: 'a', idempotencyKey: 'once' };
    expect(await run({ op: 'cache.get', key: 'e' }, remove)).toMatchObject([
      { outcome: 'entry' },
      { value: 1n },
    ]);
    expect(await run(get('a'), remove)).toMatchObject([{ outcome: 'absent' }, { value: 1n }]);
  });
});

describeWithRedis('a hold that was opened before Redis filled', () => {
  const quota = { op: 'limit.take', key: 'a', limit: 100, per: 'month' };
  const credits = { op: 'counter.increment', key: 'credits' };
  const usage = { op: 'counter.increment', key: 'usage', by: 7 };
  const holding = (holdId) => [
    { ...quota, cost: 10, hold: '1h', holdId },
    { ...credits, by: -10, hold: '1h', holdId },
  ];
  const settling = (amount) => [
    { ...quota, cost: amount, settle: 'h', force: true },
    { ...credits, by: -amount, settle: 'h', force: true },
  ];

  async function startWithHold() {
    const redis = await ownRedis();
    const { send } = await startApp({ redis: { url: redis.url } });
    await send('POST /v1/batch', { ops: holding('h') });
    await setFull(redis, true);
    const atomically = (sequence, ops) =>
      send('POST /v1/batch', { ops, atomic: true, session: 's'.repeat(16), sequence });
    return { send, atomically };
  }

  test.each([7, 15])('is renewed, and settled once at %i with its usage', async (amount) => {
    const { send, atomically } = await startWithHold();
    const renewed = await atomically(1, holding('h'));
    expect(renewed.json.results).toMatchObject([{ held: 10 }, { held: -10 }]);
    for (let tries = 0; tries < 2; tries++) {
      const { json } = await atomically(2, [...settling(amount), usage]);
      expect(json.results).toMatchObject([{ used: amount }, { value: -amount }, { value: 7 }]);
    }
    expect((await send('GET /v1/counters/usage')).json.value).toBe(7);
  });

  test('lets in nothing that could be repeated without bound', async () => {
    const { send, atomically } = await startWithHold();
    expectProblem(await atomically(1, [...holding('h'), usage]), 507, 'out_of_memory');
    expectProblem(await atomically(2, [...settling(7), holding('new')[1]]), 507, 'out_of_memory');
    const { json } = await send('POST /v1/batch', { ops: [...settling(7), usage] });
    expect(statuses(json.results)).toEqual([200, 200, 507]);
    expectProblem(await atomically(3, [...settling(7), usage]), 507, 'out_of_memory');
  });
});
