import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../load/process/redis.js';
import { scratchPath } from '../persist/support.js';
import { configFlag, startReceiver, totalsOf, until } from '../publish/support.js';
import { describeWithRedis, shareServer } from '../support/redis.js';
import { parseSamples } from '../support/scrape.js';
import { startService } from '../support/service.js';

async function start(...args) {
  const service = await startService(['--publish-interval', '20ms', ...args]);
  onTestFinished(() => service.stop('SIGKILL'));
  const send = async (method, path, init?) =>
    (await fetch(service.url + path, { method, ...init })).json();
  return {
    ...service,
    send,
    post: (query, headers?) => send('POST', `/v1/counters/c?${query}`, { headers }),
    samples: async () => parseSamples(await (await fetch(`${service.url}/metrics`)).text()),
  };
}

test.for(['SIGKILL', 'SIGTERM'])('holds and their retry records outlast %s', async (signal) => {
  const args = ['--data-dir', scratchPath(), '--durability', 'sync'];
  const headers = { 'idempotency-key': 'k' };
  const first = await start(...args);
  await first.post('by=1000&ttl=2h');
  await first.post('by=-400&hold=1h&holdId=a');
  await first.post('by=-1&hold=1ms&holdId=over');
  await first.post('by=-50&hold=1h&holdId=settled');
  await first.post('by=-10&settle=settled');
  const opened = await first.post('by=-100&hold=10m', headers);
  await first.stop(signal);

  const second = await start(...args);
  expect(await second.post('by=-100&hold=10m', headers)).toEqual(opened);
  const [item] = (await second.send('GET', '/v1/counters')).items;
  expect(item).toMatchObject({
    value: 990,
    held: -500,
    holds: [{ id: opened.holdId }, { id: 'a' }],
  });
  expect(item.ttlMs - item.holds[1].ttlMs).toBeLessThanOrEqual(3_600_000);
  expect(item.ttlMs - item.holds[1].ttlMs).toBeGreaterThan(3_000_000);
  expect((await second.post('by=-10&settle=settled')).code).toBe('hold_lost');
  expect(await second.post('by=-120&settle=a')).toMatchObject({ value: 870, held: -100 });
});

function testOnEngine(argsOf) {
  test('only settled amounts are published, and publication keeps the holds', async () => {
    const receiver = await startReceiver();
    const { post, send, samples } = await start(...argsOf(), '--sink', `webhook=${receiver.url}`);
    await send('PUT', '/v1/counters/c?value=1000');
    await post('by=-400&min=0&hold=1h&holdId=a');
    await post('by=7&hold=1h&holdId=b');
    await post('by=-120&settle=a');
    await until(() => totalsOf(receiver.batches()).c !== undefined);
    expect(receiver.batches()).toHaveLength(1);
    expect(totalsOf(receiver.batches())).toEqual({ c: -120 });

    // Large sums both ways share the record's tail with the holds.
    const ops = [2 ** 40, -(2 ** 40), 5].map((by) => ({ op: 'counter.increment', key: 'c', by }));
    await send('POST', '/v1/batch', { body: JSON.stringify({ ops, atomic: true }) });
    await until(() => totalsOf(receiver.batches()).c === -115);
    await until(async () => (await samples()).get('tallycache_counter_value{key="c"}') === 885);
    expect(await post('by=7&settle=b')).toEqual({ value: 892, ttlMs: null });
  });

  test('stats and metrics count each hold once', async () => {
    const policy = { limits: { site: { rules: [{ name: 'r', limit: 100, per: '1h' }] } } };
    const { post, send, samples, url } = await start(...argsOf(), ...configFlag(policy));
    const batch = (ops, atomic) =>
      send('POST', '/v1/batch', { body: JSON.stringify({ ops, atomic }) });
    const both = (fields) => [
      { op: 'counter.increment', key: 'c', by: 1, ...fields },
      { op: 'limit.take', key: '192.0.2.1', policy: 'site', cost: 1, ...fields },
    ];
    for (let tries = 0; tries < 2; tries++) {
      await post('hold=1h', { 'idempotency-key': 'k' });
      await batch(both({ hold: '1h' }).map((op, at) => ({ ...op, idempotencyKey: `k${at}` })));
      // The second is a renewal.
      await batch(both({ hold: '1h', holdId: 'a' }), true);
    }
    await batch([...both({ settle: 'a' }), ...both({ settle: 'never' })], true);
    await batch(both({ settle: 'a' }));
    await post('by=1&settle=a&force=true');
    await batch(both({ hold: '1ms' }));
    const holdCounts = async (space) => (await send('GET', `/v1/${space}`)).items[0].holdCount;
    await until(
      async () => (await holdCounts('counters')) === 2 && (await holdCounts('limits')) === 1,
    );
    for (let tries = 0; tries < 2; tries++) {
      await send('PUT', '/v1/counters/c?value=1');
      await fetch(`${url}/v1/gate/site`, { headers: { 'x-forwarded-for': '192.0.2.1' } });
    }

    expect((await send('GET', '/v1/stats')).holds).toEqual({
      counters: { opened: 4, settled: 1, ranOut: 1 },
      limits: { opened: 3, settled: 1, ranOut: 1 },
    });
    expect(Object.fromEntries(await samples())).toMatchObject({
      'tallycache_holds_total{space="counters",event="opened"}': 4,
      'tallycache_holds_total{space="limits",event="settled"}': 1,
      'tallycache_holds_total{space="limits",event="ran_out"}': 1,
    });
  });
}

testOnEngine(() => []);

describeWithRedis('on Redis', () => {
  const server = shareServer(startRedis);
  testOnEngine(() => ['--store', server().url, '--store-prefix', randomUUID()]);

  test('a full Redis refuses a hold, and takes the settle of an open one', async () => {
    const { post } = await start('--store', server().url, '--store-prefix', randomUUID());
    await post('by=10&hold=1h&holdId=a');
    await server().call('CONFIG', 'SET', 'maxmemory', '1');
    onTestFinished(() => server().call('CONFIG', 'SET', 'maxmemory', '0'));
    expect((await post('hold=1h')).code).toBe('out_of_memory');
    expect((await post('by=1&settle=never&force=true')).code).toBe('out_of_memory');
    for (let tries = 0; tries < 2; tries++) {
      expect(await post('by=10&settle=a', { 'idempotency-key': 'k' })).toEqual({
        value: 10,
        ttlMs: null,
      });
    }
  });
});
