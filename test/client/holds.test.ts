import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { startServer } from '../../dist/index.js';
import { collect, losingReplies, TRANSPORTS } from './support.js';

const server = await startServer({
  limits: {
    api: {
      rules: [
        { name: 'parallel', limit: 2, window: 'concurrent' },
        { name: 'monthly', limit: 10_000, per: 'month' },
      ],
      plans: { pro: { parallel: { limit: 20 }, monthly: { limit: 1_000_000 } } },
    },
  },
});
afterAll(() => server.close());
const { url } = server;
const direct = createClient({ url });

const listed = async (space, key) => (await collect(direct[space].list({ prefix: key })))[0];

/** A new customer with 10,000 credits. */
async function customer() {
  const key = randomUUID();
  await direct.counters.set(key, 10_000);
  const ops = [
    { op: 'limit.take', key, policy: 'api', cost: 4000 },
    { op: 'counter.increment', key, by: -4000, min: 0 },
  ];
  const state = async () => {
    const [counter, limits] = [await listed('counters', key), await listed('limits', key)];
    const holds = (counter.holdCount ?? 0) + (limits?.holdCount ?? 0);
    return { credits: Number(counter.value), used: limits?.limits[0]?.used ?? 0, holds };
  };
  return { key, ops, state };
}
const UNTOUCHED = { credits: 10_000, used: 0, holds: 0 };
const HELD = { ...UNTOUCHED, holds: 2 };
const CHARGED = { credits: 9880, used: 120, holds: 0 };

const lose = () => Promise.reject(new TypeError('fetch failed'));
const FATES = {
  'reply is lost': async (send) => (await (await send()).arrayBuffer(), lose()),
  'request is held up, and the caller is told': (send, late) => (late.push(send), lose()),
  'request is held up in silence': (send, late) => (late.push(send), new Promise(() => {})),
};
const [LOST, DELAYED, SILENT] = Object.values(FATES);

/** A client whose requests meet `network.fate`. `deliver` lets those that were held up arrive. */
function unreliable(options = {}) {
  const late = [];
  const network = { fate: undefined, sent: 0, late };
  network.deliver = () => Promise.all(late.splice(0).map(async (send) => (await send()).json()));
  const carry = (target, init) => {
    network.sent++;
    const send = () => fetch(target, { ...init, signal: undefined });
    return network.fate ? network.fate(send, late) : send();
  };
  return { network, client: createClient({ url, fetch: carry, ...options }) };
}

describe.each(TRANSPORTS)('over $name', ({ createClient }) => {
  const client = createClient({ url });

  test('a hold is settled with the true amounts, together with further ops', async () => {
    const { key, ops, state } = await customer();
    const [tokens, usageKey] = [120, `usage:${key}`];
    const hold = await client.hold(ops, { ttl: '30s' });
    expect(hold).toMatchObject({ allowed: true });
    expect((await listed('counters', key)).holds).toMatchObject([{ id: hold.id, by: -4000n }]);
    expect((await listed('limits', key)).holds).toMatchObject([{ id: hold.id, cost: 4000 }]);
    const results = await hold.settle([tokens, -tokens], {
      also: [{ op: 'counter.increment', key: usageKey, by: tokens }],
    });
    expect(results).toMatchObject([{ ok: true }, { value: 9880n }, { value: 120n }]);
    expect(await state()).toEqual(CHARGED);
  });

  test.each([1, 2])('single calls carry holds, %i to a request', async (count) => {
    const all = (call) => Promise.all(keys.slice(0, count).map(call));
    const keys = [randomUUID(), randomUUID()];
    const by = -(2n ** 60n) - 1n;
    const rule = { limit: 1, window: 'concurrent', cost: 999_999_999_999_999 };
    const increment = (options) => all((key) => client.counters.increment(key, options));
    const take = (options) => all((key) => client.limits.take(key, { ...rule, ...options }));

    const [opened] = await increment({ by, hold: '1m', holdId: 'a' });
    expect(opened).toEqual({ value: 0n, ttlMs: null, replayed: false, held: by, holdId: 'a' });
    expect((await all((key) => client.counters.get(key)))[0].held).toBe(by);
    expect(JSON.parse(JSON.stringify(await listed('counters', keys[0])))).toMatchObject({
      held: String(by),
      holds: [{ by: String(by) }],
    });
    await expect(increment({ by: -1, min: by })).rejects.toMatchObject({ problem: { held: by } });
    expect((await increment({ by: -3, settle: 'a' }))[0]).toStrictEqual({
      value: -3n,
      ttlMs: null,
      replayed: false,
    });
    await expect(increment({ by: -3, settle: 'a' })).rejects.toMatchObject({ code: 'hold_lost' });
    expect((await increment({ by: -3, settle: 'a', force: true }))[0].value).toBe(-6n);

    const [taken] = await take({ hold: '1m', holdId: 'a' });
    expect(taken).toMatchObject({ allowed: true, used: 1, held: rule.cost, holdId: 'a' });
    expect((await take({}))[0]).toMatchObject({ allowed: false, held: rule.cost });
    expect((await take({ settle: 'a' }))[0]).not.toHaveProperty('held');
    expect((await take({ limit: 0 }))[0]).not.toHaveProperty('retryAfterMs');
  });

  test('a plan is set, listed and taken away', async () => {
    const { key, ops } = await customer();
    const rules = { monthly: { startDay: 17n } };
    const set = await client.limits.configure(key, {
      policy: 'api',
      plan: 'pro',
      rules,
      ttl: '1h',
    });
    expect(set).toMatchObject({
      plan: 'pro',
      ttlMs: 3_600_000,
      rules: [{ limit: 20 }, { limit: 1_000_000, startDay: 17 }],
    });
    for (const mistake of [{ limit: 5 }, { plan: 'gold' }, { ttl: 5 }, { expiresAt: new Date() }])
      await expect(client.limits.configure(key, { policy: 'api', ...mistake })).rejects.toThrow(
        Object.keys(mistake)[0],
      );
    expect((await listed('limits', key)).plans).toMatchObject([{ policy: 'api', plan: 'pro' }]);

    const suspend = {
      op: 'limit.configure',
      key,
      policy: 'api',
      rules: { monthly: { limit: 0n } },
    };
    expect(await client.batch([suspend])).toMatchObject([{ ok: true, plan: null }]);
    expect(await client.hold(ops)).toMatchObject({ allowed: false, retryAfterMs: undefined });
    await client.limits.configure(key, { policy: 'api' });
    expect((await client.hold(ops)).allowed).toBe(true);
  });
});

test('a refusal names its op and its wait, and holds nothing', async () => {
  const { key, ops, state } = await customer();
  const poor = await direct.hold([ops[0], { ...ops[1], by: -10_001 }]);
  expect(poor).toMatchObject({ allowed: false, index: 1, retryAfterMs: undefined });
  expect(poor.problem.cause).toBe('out_of_bounds');
  await expect(poor.settle([1, -1])).rejects.toThrow('refused');
  expect(await poor.extend('1m')).toBe(false);
  await poor.release();
  expect(await state()).toEqual(UNTOUCHED);

  const slot = [{ op: 'limit.take', key, policy: 'api' }];
  await Promise.all([direct.hold(slot, { ttl: '1m' }), direct.hold(slot, { ttl: '1m' })]);
  const third = await direct.hold(slot);
  expect(third).toMatchObject({ allowed: false, index: 0 });
  expect(third.retryAfterMs).toBeGreaterThan(30_000);
  const work = vi.fn();
  await expect(direct.withHold(slot, work)).rejects.toMatchObject({ code: 'aborted' });
  expect(work).not.toHaveBeenCalled();
});

test('a settle charges past the bounds, and after the hold and its counter have run out', async () => {
  const { key, ops, state } = await customer();
  const daily = {
    op: 'counter.increment',
    key: `day:${key}`,
    expiresAt: new Date(Date.now() + 500),
  };
  const hold = await direct.hold([...ops, daily], { ttl: '1ms' });
  await expect.poll(() => direct.counters.get(daily.key), { timeout: 5000 }).toBeUndefined();
  expect(await state()).toEqual(UNTOUCHED);
  await hold.settle([11_000, -11_000n, 1]);
  expect(await state()).toEqual({ credits: -1000, used: 11_000, holds: 0 });
});

test('further settles, releases and extensions change nothing', async () => {
  const { ops, state } = await customer();
  const { settle, release, extend } = await direct.hold(ops);
  const [first, second] = await Promise.all([settle([120, -120]), settle([7, -7]), release()]);
  expect(second).toBe(first);
  expect(await settle([9, -9])).toBe(first);
  expect(await extend('1m')).toBe(false);
  expect(await state()).toEqual(CHARGED);
});

test('a release charges nothing, and a settle after it still charges', async () => {
  const { ops, state } = await customer();
  const hold = await direct.hold(ops);
  await hold.release();
  expect(await hold.extend('1m')).toBe(false);
  expect(await state()).toEqual(UNTOUCHED);
  await hold.settle([120, -120]);
  expect(await state()).toEqual(CHARGED);
});

test('extend sets the time, and tells if a hold that ran out has lost its room', async () => {
  const { key, ops, state } = await customer();
  const hold = await direct.hold(ops, { ttl: '1m' });
  expect(await hold.extend('1h')).toBe(true);
  expect((await listed('counters', key)).holds[0].ttlMs).toBeGreaterThan(60_000);
  await hold.extend('1ms');
  await expect.poll(state).toEqual(UNTOUCHED);
  await direct.counters.set(key, 0);
  expect(await hold.extend('1h')).toBe(false);
});

test('a renewal that waits behind an extension keeps the new time', async () => {
  const { key, ops } = await customer();
  const hold = await direct.hold(ops, { ttl: '1m' });
  await Promise.all([hold.extend('1h'), hold.extend()]);
  expect((await listed('counters', key)).holds[0].ttlMs).toBeGreaterThan(60_000);
});

test('two ops on one key are both held, and both settled', async () => {
  const { key, ops, state } = await customer();
  expect((await direct.hold([ops[1], ops[1], ops[1]])).allowed).toBe(false);
  const hold = await direct.hold([...ops, ...ops]);
  expect((await direct.counters.get(key)).held).toBe(-8000n);
  await hold.settle([100, -100, 20, -20]);
  expect(await state()).toEqual(CHARGED);
});

test('a settle that is wrong or refused changes nothing, and can be made again', async () => {
  const { key, ops, state } = await customer();
  const hold = await direct.hold(ops);
  for (const amounts of [[1], [1, -1, 1], 5, [1, undefined], [1.5, -1], ['1', -1], [-1, -1]])
    await expect(hold.settle(amounts)).rejects.toMatchObject({ code: 'invalid_argument' });
  const also = [{ op: 'counter.increment', key: `other:${key}`, max: 0 }];
  await expect(hold.settle([1, -1], { also })).rejects.toMatchObject({ code: 'aborted' });
  await expect(hold.settle([1, -1], { signal: AbortSignal.abort() })).rejects.toThrow('abort');
  expect(await state()).toEqual(HELD);
  await hold.settle([120, -120]);
  expect(await state()).toEqual(CHARGED);
});

test.each([
  ['ops', [], {}],
  ['ops[0].op', [{ op: 'cache.get', key: 'k' }], {}],
  ['ops[0].holdId', [{ op: 'counter.increment', key: 'k', holdId: 'a' }], {}],
  ['ttl', undefined, { ttl: 30 }],
  ['ttl', undefined, { ttl: '25h' }],
  ['ttlMs', undefined, { ttlMs: 30 }],
  ['expiresAt', undefined, { expiresAt: new Date() }],
])('a bad %s is named', async (name, ops = [{ op: 'counter.increment', key: 'k' }], options) => {
  await expect(direct.hold(ops, options)).rejects.toThrow(`"${name}"`);
});

describe('on a bad network', () => {
  test('an opening and a settle whose replies are lost each take effect once', async () => {
    const { ops, state } = await customer();
    let carry = losingReplies(1);
    const hold = await createClient({ url, fetch: (...args) => carry(...args) }).hold(ops);
    expect(await state()).toEqual(HELD);
    carry = losingReplies(1);
    await hold.settle([120, -120]);
    expect(await state()).toEqual(CHARGED);
  });

  test('a settle waits out an outage, even with no counter in it', async () => {
    const { ops, state } = await customer();
    const { client, network } = unreliable();
    const hold = await client.hold([ops[0]]);
    const refused = new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } });
    network.fate = (send) => (network.sent > 6 ? send() : Promise.reject(refused));
    await hold.settle([120]);
    expect(await state()).toEqual({ ...CHARGED, credits: 10_000 });
  });

  test.each([0, 1])('an opening in doubt is released (fate %i)', async (at) => {
    const { ops, state } = await customer();
    const { client, network } = unreliable({ retries: 0 });
    const released = new Promise((resolve) => {
      network.fate = (send, late) =>
        network.sent === 1 ? [LOST, DELAYED][at](send, late) : send().finally(resolve);
    });
    await expect(client.hold(ops)).rejects.toMatchObject({ code: 'connection_lost' });
    await released;
    await network.deliver();
    expect(await state()).toEqual(UNTOUCHED);
  });

  describe.each(Object.entries(FATES))('if the %s', (_, fate) => {
    test.each([
      ['settle', CHARGED],
      ['release', UNTOUCHED],
    ])('for a renewal, it cannot open the hold again after a %s', async (ending, expected) => {
      const { ops, state } = await customer();
      const { client, network } = unreliable();
      const hold = await client.hold(ops);
      network.fate = fate;
      const renewals = [hold.extend('1h'), hold.extend('2h')];
      await expect.poll(() => network.sent).toBeGreaterThan(fate === SILENT ? 1 : 2);
      network.fate = undefined;
      await (ending === 'settle' ? hold.settle([120, -120]) : hold.release());
      expect(await Promise.all(renewals)).toEqual([false, false]);
      for (const reply of await network.deliver()) expect(reply.code).toBe('stale_sequence');
      expect(await state()).toEqual(expected);
    });

    test.each(['settle', 'release'])(
      'for a settle, a later %s makes it count once',
      async (next) => {
        const { ops, state } = await customer();
        const { client, network } = unreliable({ retries: 0 });
        const hold = await client.hold(ops);
        network.fate = fate;
        const signal = fate === SILENT ? AbortSignal.timeout(20) : undefined;
        await expect(hold.settle([120, -120], { signal })).rejects.toThrow();
        network.fate = undefined;
        expect(await hold.extend('1h')).toBe(false);
        // This would take the settle's session, if the hold had let go of it.
        await client.counters.increment('other');
        await (next === 'settle' ? hold.settle([7, -7]) : hold.release());
        await network.deliver();
        expect(await state()).toEqual(CHARGED);
      },
    );
  });

  test('a settle in doubt is not repeated once its record may be gone', async () => {
    const { ops } = await customer();
    const { client, network } = unreliable({ retries: 0 });
    const hold = await client.hold(ops);
    network.fate = LOST;
    await expect(hold.settle([120, -120])).rejects.toThrow('may have taken effect');
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 61_000);
    onTestFinished(() => clock.mockRestore());
    await expect(hold.settle([120, -120])).rejects.toThrow('may have taken effect');
    expect(network.sent).toBe(2);
  });
});

describe('withHold', () => {
  test('renews while the work runs, also after a renewal failed', async () => {
    const { ops, state } = await customer();
    const { client, network } = unreliable({ retries: 0 });
    network.fate = (send, late) => (network.sent === 2 ? DELAYED(send, late) : send());
    const work = async () => {
      await expect.poll(() => network.sent, { timeout: 5000 }).toBeGreaterThan(5);
      await expect.poll(state).toEqual(HELD);
      return 'done';
    };
    expect(await client.withHold(ops, work, { ttl: '300ms' })).toBe('done');
    await network.deliver();
    expect(await state()).toEqual(UNTOUCHED);
  });

  test('releases if the work throws, and keeps a settle that was not awaited', async () => {
    const { ops, state } = await customer();
    const failure = new Error('The model is down.');
    await expect(direct.withHold(ops, () => Promise.reject(failure))).rejects.toBe(failure);
    expect(await state()).toEqual(UNTOUCHED);
    await direct.withHold(ops, (hold) => void hold.settle([120, -120]));
    expect(await state()).toEqual(CHARGED);
  });

  test('gives the result of the work even if the release fails', async () => {
    const { client, network } = unreliable({ retries: 0 });
    const work = () => ((network.fate = lose), 'done');
    expect(await client.withHold((await customer()).ops, work)).toBe('done');
  });

  test('keeps no process alive', async () => {
    const program = `import('./dist/client/index.js').then(({ createClient }) =>
      createClient({ url: '${url}' }).withHold([{ op: 'counter.increment', key: 'stuck' }],
        () => new Promise(() => console.log('working')), { ttl: '1h' }))`;
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', program]);
    expect(stdout).toBe('working\n');
  });
});
