import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../../load/process/redis.js';
import { configFlag, crossingsOf, startReceiver, until } from '../../publish/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { startService } from '../../support/service.js';
import { clientOf, keyed, serve } from './support.js';

/** About two weeks from today, so that the month does not end during a test. */
const startDay = ((new Date().getUTCDate() + 13) % 28) + 1;
const monthly = { name: 'monthly', limit: 10_000, per: 'month', startDay, notifyAt: [80, 100] };

const flagsFor = (receiver, settings = {}) =>
  configFlag({
    limits: { api: { rules: [monthly] } },
    sinks: receiver ? [`webhook=${receiver.url}`] : [],
    publishInterval: '20ms',
    shutdownTimeout: '2s',
    ...settings,
  });
const take = ({ send }, key, cost, headers?) =>
  send(`POST /v1/limits/${key}?policy=api&cost=${cost}`, undefined, headers);
const namesOf = (batches) => crossingsOf(batches).map(({ key, percent }) => `${key} ${percent}`);

test('a crash, and then a stop while the webhook is down, neither lose a crossing nor repeat one', async () => {
  const receiver = await startReceiver(() => 503);
  const first = await serve(flagsFor(receiver, { shutdownTimeout: '300ms' }));
  await take(first, 'acme', 8010);
  await until(() => receiver.requests.length > 0);
  await take(first, 'queued', 8000);
  await until(async () => (await first.stats()).sinks[0].backlog === 2);
  await take(first, 'last', 8000);

  const second = await first.restart();
  await take(second, 'acme', 1);
  await take(second, 'outbox', 8000);
  expect((await second.stop()).code).toBe(0);

  const refused = receiver.requests.length;
  receiver.answer = () => 200;
  await (await second.restart(flagsFor(receiver))).stop();
  for (const batches of [receiver.batches(), receiver.batches().slice(refused)])
    expect(namesOf(batches).sort()).toEqual(['acme 80', 'last 80', 'outbox 80', 'queued 80']);
  expect(receiver.batches()[0].crossings).toEqual([
    { policy: 'api', rule: 'monthly', key: 'acme', percent: 80, used: 8010, limit: 10_000 },
  ]);
});

/** Takes all of each key's quota in two requests, and repeats each until it is answered. */
async function takeThrough(current, kill) {
  const keys = [];
  let isOver = false;
  const call = async (caller) => {
    for (let n = 0; !isOver; n++) {
      const key = `k${caller}-${n}`;
      keys.push(key);
      for (const cost of [8000, 2000]) {
        const attempt = () => take(current(caller), key, cost, keyed(`${key}-${cost}`));
        await until(async () => (await attempt().catch(() => {}))?.status === 200);
      }
    }
  };
  const calling = Promise.all([0, 1, 2, 3].map(call));
  for (let round = 0; round < 4; round++) {
    const count = keys.length + 30;
    await until(() => keys.length >= count);
    await kill(round);
  }
  isOver = true;
  await calling;
  return keys.flatMap((key) => [`${key} 80`, `${key} 100`]).sort();
}

test('each arrives once while workers and the process are killed', async () => {
  const receiver = await startReceiver();
  let service = await serve([...flagsFor(receiver), '--fault-injection']);
  const expected = await takeThrough(
    () => service,
    async (round) => {
      if (round % 2 === 0) await service.send('POST /debug/workers/0/kill').catch(() => {});
      else service = await service.restart();
    },
  );
  await service.stop();
  expect(namesOf(receiver.batches()).sort()).toEqual(expected);
});

test('those that no webhook was there for do not come back from the log', async () => {
  const receiver = await startReceiver();
  const first = await serve(flagsFor(undefined));
  await take(first, 'acme', 8000);
  const second = await first.restart(flagsFor(receiver));
  await take(second, 'acme', 2000);
  await second.stop();
  expect(namesOf(receiver.batches())).toEqual(['acme 100']);
});

describeWithRedis('on Redis', () => {
  test('each arrives once while instances are killed', async () => {
    const [redis, receiver] = [await startRedis(), await startReceiver()];
    onTestFinished(() => redis.stop());
    const start = async () => {
      const service = await startService([
        '--store',
        redis.url,
        '--workers',
        '1',
        ...flagsFor(receiver),
      ]);
      onTestFinished(() => service.stop('SIGKILL'));
      return { ...service, ...clientOf(service.url) };
    };
    const instances = [await start(), await start()];
    const expected = await takeThrough(
      (caller) => instances[caller % 2],
      async (round) => {
        if (round % 2 === 0) return;
        await instances[round >> 1].stop('SIGKILL');
        instances[round >> 1] = await start();
      },
    );
    await until(() => namesOf(receiver.batches()).length >= expected.length);
    for (const instance of instances) await instance.stop();
    expect(namesOf(receiver.batches()).sort()).toEqual(expected);
  });
});
