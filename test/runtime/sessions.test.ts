import { randomUUID } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { times, until } from '../spaces/cache/memo/support.js';
import { describeWithRedis, LAYOUTS, shareServer } from '../support/redis.js';
import { startService } from '../support/service.js';
import { clientOf, increment, serve, stallDisk, testWithStrace } from './durability/support.js';

const ROUNDS = process.env.TALLYCACHE_SOAK ? 1000 : 20;
const LINES = 2000;
const KEYS = times(4, (n) => `k${n}`);

/** Each adds `each` to every one of `KEYS`. */
const WRITES = [
  { path: '/v1/batch', body: { ops: times(128, (n) => increment(KEYS[n % 4])) }, each: 32 },
  { path: '/v1/counters', body: times(LINES, (n) => KEYS[n % 4]).join('\n'), each: LINES / 4 },
];
const ATOMIC = {
  path: '/v1/batch',
  body: { atomic: true, ops: KEYS.map((key) => increment(key)) },
  each: 1,
};

const requestOf = ({ path, body }, session, sequence) => [
  `POST ${path}?session=${session}&sequence=${sequence}`,
  body,
];
const unmarked = ({ text }) => text.replaceAll(',"replayed":true', '');
const counts = ({ count }) => Promise.all(KEYS.map(count));

async function start(...args) {
  const service = await startService(args);
  onTestFinished(() => service.stop('SIGKILL'));
  return { ...service, ...clientOf(service.url) };
}

/** Sends until there is an outcome, as the protocol asks. */
async function deliver({ send }, request) {
  for (;;) {
    const reply = await send(...request).catch((error) => {
      if (!['ECONNRESET', 'EPIPE'].includes(error.code)) throw error;
    });
    if (reply && !reply.text.includes('"status":503')) return reply;
  }
}

/** Two sessions send each request to all of `targets` at once. */
async function race(targets, writes) {
  let expected = 0;
  const runSession = async () => {
    const session = randomUUID();
    for (let sequence = 1; sequence <= ROUNDS; sequence++) {
      const write = writes[sequence % writes.length];
      const request = requestOf(write, session, sequence);
      const replies = await Promise.all(targets.map((target) => deliver(target, request)));
      expect(replies[0].status).toBe(200);
      expect(new Set(replies.map(unmarked)).size).toBe(1);
      expected += write.each;
    }
  };
  await Promise.all(times(2, runSession));
  expect(await counts(targets[0])).toEqual(KEYS.map(() => expected));
}

test('copies of a request that race on two workers apply once, and get one reply', async () => {
  const service = await start();
  await race(
    times(4, () => service),
    [...WRITES, ATOMIC],
  );
  for (const { requests } of (await service.stats()).workers) expect(requests).toBeGreaterThan(0);
});

describe('a request that is cut off half-way goes on from there', () => {
  const lines = 400_000;
  const long = { path: '/v1/counters', body: 'a\nb\n'.repeat(lines / 2) };

  /** Gives the request, and the count that was seen before `cut`. */
  async function interrupt(service, cut) {
    const request = requestOf(long, randomUUID(), 1);
    const sent = service.send(...request).catch((error) => error);
    const seen = await until(() => service.count('a'));
    await cut();
    expect(await sent).toBeInstanceOf(Error);
    return { request, seen };
  }

  async function expectFinished(service, { request, seen }) {
    expect(await service.count('a')).toSatisfy((count) => count >= seen && count < lines / 2);
    expect((await service.send(...request)).json).toEqual({ applied: lines });
    expect([await service.count('a'), await service.count('b')]).toEqual([lines / 2, lines / 2]);
  }

  test('after its worker was killed', async () => {
    const service = await start('--workers=1', '--fault-injection');
    const cut = await interrupt(service, async () => {
      await service.send('POST /debug/workers/0/kill');
      await service.logged('worker terminated; replacing it');
    });
    await expectFinished(service, cut);
  });

  test('after SIGKILL', async () => {
    const first = await serve();
    const cut = await interrupt(first, first.kill);
    await expectFinished(await first.restart(), cut);
  });
});

test('nothing is lost or doubled while workers are killed at any moment', async () => {
  const service = await start('--fault-injection');
  const replaced = () =>
    service.logs.filter(({ msg }) => msg.startsWith('worker terminated')).length;
  let isKilling = true;
  let expected = 0;
  const writing = [...WRITES, ATOMIC].map(async (write) => {
    const session = randomUUID();
    for (let sequence = 1; isKilling; sequence++) {
      expect((await deliver(service, requestOf(write, session, sequence))).status).toBe(200);
      expected += write.each;
    }
  });
  for (let kills = 0; kills < ROUNDS / 5; kills++) {
    const [before, goal] = [replaced(), expected + LINES];
    await until(() => expected > goal);
    await deliver(service, [`POST /debug/workers/${kills % 2}/kill`]);
    await until(() => replaced() > before);
  }
  isKilling = false;
  await Promise.all(writing);
  const { json } = await deliver(service, ['GET /v1/counters']);
  expect(json.items.map(({ value }) => value)).toEqual(KEYS.map(() => expected));
});

test.each([
  ['the write log', 'SIGKILL', []],
  ['a save', 'SIGTERM', ['--durability=periodic']],
])('sessions come back from %s', async (_, signal, flags) => {
  const first = await serve(flags);
  const refused = {
    path: '/v1/batch',
    body: { atomic: true, ops: [increment('k0', 1, { max: 5 })] },
  };
  const sessions = [...WRITES, ATOMIC, refused].map((write) => [write, randomUUID()]);
  const replies = [];
  for (const session of sessions)
    replies.push((await first.send(...requestOf(...session, 2))).text);
  await first.send('DELETE /v1/counters?all=true');
  await first.stop(signal);

  const second = await first.restart();
  for (const [at, session] of sessions.entries()) {
    expect(unmarked(await second.send(...requestOf(...session, 2)))).toBe(replies[at]);
    expect((await second.send(...requestOf(...session, 1))).text).toContain('stale_sequence');
  }
  expect((await second.stats()).counters).toBe(0);
});

testWithStrace('a repeat is not answered before the first copy is durable', async () => {
  const service = await serve();
  const request = requestOf({ path: '/v1/counters/a' }, randomUUID(), 1);
  const resume = await stallDisk(service.child);
  let answered = 0;
  const post = () => service.send(...request).finally(() => answered++);
  const replies = [post()];
  await until(async () => (await service.stats()).counters === 1);
  replies.push(...times(4, post));
  // Each worker has then read what was sent to it before.
  for (let round = 0; round < 3; round++)
    for (const seen = new Set(); seen.size < 2;) seen.add((await service.stats()).workerId);
  expect(answered).toBe(0);
  await resume();
  for (const { json } of await Promise.all(replies)) expect(json.value).toBe(1);
});

for (const { name, start: startRedis, isCluster } of LAYOUTS) {
  describeWithRedis(`on ${name}`, () => {
    const server = shareServer(startRedis);

    test('copies of a request that reach two instances apply once, and get one reply', async () => {
      const args = ['--store', server().url, '--store-prefix', randomUUID(), '--workers=1'];
      const both = await Promise.all(times(2, () => start(...args)));
      await race(both, isCluster ? WRITES : [...WRITES, ATOMIC]);
    });
  });
}
