import { describe, expect, test } from 'vitest';
import { MAX_AMOUNT, MAX_USAGES_PER_KEY, ruleOf } from '../../src/spaces/limits/rule.js';
import { applyLimit, NO_LIMITS } from './limit-model.js';
import { seeded } from './seeded.js';
import { runAtomically, runInSession, runOnce } from './runs.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

export const alone = (settings) => ({ policy: '', rules: [ruleOf(settings)], shadow: false });

export function policyOf(policy, rules, shadow = false) {
  const named = Object.entries(rules).map(([name, settings]) => ruleOf(settings, policy, name));
  return { policy, rules: named, shadow };
}

export function takeOf(ruleSet, fields = {}) {
  return { op: 'limit.take', key: '{k}', ruleSet, cost: 1, force: false, ...fields };
}

/** All the items of `list` or `dump`. */
export async function walkAll(store, method, space) {
  const items = [];
  for (let cursor; cursor !== null;) {
    const page = await store[method]({ space, prefix: '', limit: 100, cursor });
    items.push(...page.items);
    cursor = page.cursor;
  }
  return items;
}

/** The part of the conformance suite that is about limits. */
export function testLimits(subject) {
  const execute = async (operation) => subject().store.execute(operation);
  const advance = async (ms) => subject().clock.advance(ms);
  const summary = ({ outcome, allowed = false, standings }) =>
    standings ? { allowed, ...standings[0] } : outcome;
  const take = async (ruleSet, fields) => summary(await execute(takeOf(ruleSet, fields)));
  const peek = (ruleSet, fields) => take(ruleSet, { op: 'limit.peek', ...fields });

  const walk = (method) => walkAll(subject().store, method, 'limits');

  describe('limits', () => {
    // The figures are those of the test suite of the Go library throttled.
    test('a bucket of 5 that refills once a second', async () => {
      const bucket = alone({ limit: 1, per: 1000, burst: 5 });
      const startMs = subject().clock.now();
      for (const [timeMs, cost, allowed, remaining, resetMs, retryAfterMs = 0] of [
        ...[1, 2, 3, 4, 5].map((count) => [0, 1, true, 5 - count, 1000 * count]),
        [0, 1, false, 0, 5000, 1000],
        [3000, 1, true, 2, 3000],
        [3100, 1, true, 1, 3900],
        [4000, 1, true, 1, 4000],
        [8000, 1, true, 4, 1000],
        [9500, 1, true, 4, 1000],
        [9500, 2, true, 2, 3000],
        [9500, 5, false, 2, 3000, 3000],
      ]) {
        await advance(startMs + timeMs - subject().clock.now());
        const expected = { allowed, remaining, resetMs, retryAfterMs };
        expect(await take(bucket, { cost }), `at ${timeMs}`).toMatchObject(expected);
      }
    });

    test.for([
      [7, 1000],
      [3, 10],
      [2500, 1000],
      [1_000_003, 60_000],
      [MAX_AMOUNT, 36_500 * DAY_MS],
    ])(
      '%i in %i ms: a refused cost passes at retryAfterMs, and no sooner',
      async ([limit, per]) => {
        const bucket = alone({ limit, per });
        await take(bucket, { cost: limit });
        const cost = Math.ceil(limit / 3);
        for (let round = 0; round < 2; round++) {
          const { retryAfterMs } = await take(bucket, { cost });
          await advance(retryAfterMs - 1);
          expect(await take(bucket, { cost })).toMatchObject({ allowed: false, retryAfterMs: 1 });
          await advance(1);
          expect(await take(bucket, { cost })).toMatchObject({ allowed: true });
        }
      },
    );

    test('a window opens with the first take, and a new one forgives a debt', async () => {
      const window = alone({ limit: 2, per: 1000, window: 'fixed' });
      await advance(123);
      expect(await take(window)).toMatchObject({ used: 1, resetMs: 1000 });
      await advance(400);
      expect(await take(window, { cost: 9, force: true })).toMatchObject({
        allowed: true,
        used: 10,
        remaining: 0,
      });
      expect(await take(window, { cost: 0 })).toMatchObject({ allowed: false, retryAfterMs: 600 });
      await advance(600);
      expect(await take(window)).toMatchObject({ allowed: true, used: 1, resetMs: 1000 });
    });

    test("a quota ends at its zone's midnight", async () => {
      const quota = alone({ limit: 1, per: 'day', tz: 'Asia/Kathmandu' });
      const leftMs = DAY_MS - ((subject().clock.now() + 5.75 * HOUR_MS) % DAY_MS);
      expect(await take(quota)).toMatchObject({ allowed: true, resetMs: leftMs });
      await advance(leftMs - 1);
      expect(await take(quota)).toMatchObject({ allowed: false, retryAfterMs: 1 });
      await advance(1);
      expect(await take(quota)).toMatchObject({ allowed: true, resetMs: DAY_MS });
    });

    test('a debt is paid off first, a refund stops at full, and a new limit keeps the usage', async () => {
      const bucket = alone({ limit: 10, per: 1000 });
      expect(await take(bucket, { cost: 11 })).toBe('cost_too_high');
      await take(bucket, { cost: 25, force: true });
      expect(await peek(bucket)).toMatchObject({ allowed: false, used: 25, retryAfterMs: 1600 });
      expect(await take(bucket, { cost: -5 })).toMatchObject({ allowed: true, used: 20 });
      expect(await take(alone({ limit: 40, per: 1000 }))).toMatchObject({
        used: 21,
        remaining: 19,
      });
      expect(await take(bucket, { cost: -99 })).toMatchObject({
        used: 0,
        remaining: 10,
        resetMs: 0,
      });
      expect(await walk('list')).toEqual([]);
    });

    test('an atomic batch charges two limits and a counter, or none of them', async () => {
      const [loose, tight] = [alone({ limit: 5, per: HOUR_MS }), alone({ limit: 1, per: 'year' })];
      const counter = { op: 'counter.increment', key: '{k}', by: 1n };
      const batch = [takeOf(loose), counter, takeOf(tight)];
      const first = await runAtomically(subject().store, batch, 'once');
      expect(first).toMatchObject({ outcome: 'committed' });
      expect(await runAtomically(subject().store, batch, 'once')).toEqual({
        ...first,
        replayed: true,
      });
      expect(await runAtomically(subject().store, batch)).toMatchObject({
        outcome: 'aborted',
        index: 2,
        cause: { outcome: 'rate_limited' },
      });
      expect(await peek(loose)).toMatchObject({ used: 1 });
      expect(await execute({ op: 'counter.get', key: '{k}' })).toMatchObject({ value: 1n });
    });

    describe('an atomic batch that is refused gives the longest wait, in any order', () => {
      const brief = takeOf(alone({ limit: 1, per: 2000 }), { key: '{k}brief' });
      const long = takeOf(alone({ limit: 1, per: DAY_MS }), { key: '{k}long' });
      const policy = policyOf('p', { a: { limit: 1, per: 1000 }, b: { limit: 1, per: HOUR_MS } });
      const bounded = { op: 'counter.increment', key: '{k}n', by: 1n, max: 1n, ttlMs: 60_000 };
      const bucket = (cost) => takeOf(alone({ limit: 5, per: 5000 }), { cost });
      const put = { op: 'cache.put', key: '{k}', value: Buffer.from('x') };
      const waitOf = ({ standings, ttlMs }) =>
        ttlMs ?? Math.max(...standings.map(({ retryAfterMs }) => retryAfterMs));

      test.each([
        ['two keys', [brief, long], [brief, put, long], DAY_MS],
        ['one key', [bucket(5), takeOf(long.ruleSet)], [bucket(1), takeOf(long.ruleSet)], DAY_MS],
        ['a policy', [brief, takeOf(policy)], [brief, bounded, takeOf(policy)], HOUR_MS],
        ["a counter's bound", [brief, bounded], [brief, bounded], 60_000],
        ['two costs from one bucket', [bucket(3)], [bucket(3), bucket(1)], 2000],
      ])('%s', async (_, before, batch, waitMs) => {
        const { store } = subject();
        for (const operation of before) await execute(operation);
        const listed = await walk('list');
        let sequence = 0;
        for (const operations of [batch, batch.toReversed()]) {
          const request = { session: 'a'.repeat(16), sequence: ++sequence, fingerprint: 7 };
          for (const once of [undefined, 'key', request, request]) {
            const { outcome, cause } = await runAtomically(store, operations, once);
            expect([outcome, waitOf(cause)]).toEqual(['aborted', waitMs]);
          }
        }
        expect(await walk('list')).toEqual(listed);
        await advance(waitMs - 1);
        expect(await runAtomically(store, batch)).toMatchObject({ outcome: 'aborted' });
        await advance(1);
        expect(await runAtomically(store, batch)).toMatchObject({ outcome: 'committed' });
      });

      test('a cost that can never pass comes first, and a failed condition only if it is first', async () => {
        const { store } = subject();
        await runAtomically(store, [brief, long]);
        const unmet = { op: 'counter.set', key: '{k}', value: 1n, expect: 7n };
        const indexOf = async (...operations) => (await runAtomically(store, operations)).index;
        expect(await indexOf(brief, bucket(6), long)).toBe(1);
        expect(await indexOf(unmet, long)).toBe(0);
        expect(await indexOf(brief, unmet, long)).toBe(2);
      });
    });

    test('a repeat charges once, by idempotency key and in a session', async () => {
      const { store } = subject();
      const one = takeOf(alone({ limit: 2, per: HOUR_MS }));
      const first = await runOnce(store, one, 'a');
      expect(await runOnce(store, one, 'a')).toEqual({ ...first, replayed: true });
      const other = await runOnce(store, { ...one, cost: 2 }, 'a');
      expect(other.result).toEqual({ outcome: 'idempotency_mismatch' });

      const request = { session: 'a'.repeat(16), sequence: 1, fingerprint: 7 };
      const results = (await runInSession(store, [one, one], request)).map((it) => it.result);
      expect(results.map(({ outcome }) => outcome)).toEqual(['limit', 'rate_limited']);
      await execute({ op: 'limit.reset', key: '{k}', policy: '' });
      expect(await runInSession(store, [one, one], request)).toEqual(
        results.map((result) => ({ result, replayed: true })),
      );
      expect(await peek(one.ruleSet)).toMatchObject({ used: 0 });
    });

    test('limits are listed, dumped, cleared and restored', async () => {
      const api = policyOf('api', {
        burst: { limit: 3, per: 1500, burst: 9 },
        year: { limit: 7, per: 'year' },
      });
      await take(api, { cost: 2 });
      await take(alone({ limit: 4, per: 60_000, window: 'fixed' }));
      await advance(100);
      const listed = await walk('list');
      expect(listed).toEqual([
        {
          key: '{k}',
          limits: [
            {
              policy: 'api',
              rule: 'burst',
              limit: 3,
              per: '1500ms',
              burst: 9,
              used: 2,
              remaining: 7,
              resetMs: 900,
            },
            {
              policy: 'api',
              rule: 'year',
              limit: 7,
              per: 'year',
              used: 2,
              remaining: 5,
              resetMs: expect.any(Number),
            },
            { limit: 4, per: '1m', window: 'fixed', used: 1, remaining: 3, resetMs: 59_900 },
          ],
        },
      ]);
      const dumped = await walk('dump');
      let deleted = 0;
      for (let cursor; cursor !== null;) {
        const page = await subject().store.clear({
          space: 'limits',
          prefix: '{',
          limit: 100,
          cursor,
        });
        [deleted, cursor] = [deleted + page.deleted, page.cursor];
      }
      expect([deleted, await walk('list')]).toEqual([1, []]);
      expect(await subject().store.restore(dumped)).toEqual({ applied: 1 });
      expect(await walk('list')).toEqual(listed);
    });

    test('a key has a bounded number of limits', async () => {
      const nth = (n) => alone({ limit: 5, per: HOUR_MS + n });
      for (let n = 0; n < MAX_USAGES_PER_KEY; n++) await take(nth(n));
      expect(await take(nth(-1))).toBe('limits_full');
      const counter = { op: 'counter.increment', key: '{k}', by: 1n };
      expect(await runAtomically(subject().store, [counter, takeOf(nth(-1))])).toEqual({
        outcome: 'limits_full',
      });
      expect(await execute({ op: 'counter.get', key: '{k}' })).toEqual({ outcome: 'absent' });
      expect(await take(nth(0))).toMatchObject({ allowed: true, used: 2 });
    });

    test(
      'agrees with a model in exact fractions',
      seeded(async ({ below, oneIn, pick }) => {
        const upTo = (most) => 1 + Math.floor((below(2 ** 30) / 2 ** 30) * most);
        let limits = NO_LIMITS;
        for (let round = 0; round < 12; round++) {
          const most = pick([5, 1000, 10 ** 9, MAX_AMOUNT]);
          const per = upTo(pick([20, 10_000, 30 * DAY_MS]));
          const shapes = [
            { per },
            { per, burst: upTo(most) },
            { per, window: 'fixed' },
            { per: 'day' },
          ];
          const settings = () => ({ limit: upTo(most), ...pick(shapes) });
          const ruleSets = [
            ...[1, 2, 3].map(() => alone(settings())),
            policyOf('p', { a: settings(), b: settings() }),
            policyOf('p2', { a: settings() }, true),
          ];
          for (let step = 0; step < 60; step++) {
            if (oneIn(2)) await advance(upTo(pick([2, per / 10, per / 2, oneIn(8) ? DAY_MS : 1])));
            const ruleSet = pick(ruleSets);
            const size = upTo(ruleSet.rules[0].burst / pick([0.9, 2, 10]));
            const cost = pick([1, 1, 1, 1, -1, 0]) * Math.min(size, MAX_AMOUNT) || 0;
            const op = pick(['limit.take', 'limit.take', 'limit.peek']);
            const rule = ruleSet.policy || oneIn(2) ? undefined : ruleSet.rules[0];
            const operation = oneIn(25)
              ? { op: 'limit.reset', key: '{k}', policy: ruleSet.policy, rule }
              : takeOf(ruleSet, { op, cost, force: oneIn(8) });
            const [expected, after] = applyLimit(limits, operation, subject().clock.now());
            expect(await execute(operation), JSON.stringify(operation)).toEqual(expected);
            limits = after;
          }
          await execute({ op: 'limit.reset', key: '{k}' });
          limits = NO_LIMITS;
        }
      }),
    );
  });

  test('expiresAtMs is a time of day, for each operation that takes a ttl', async () => {
    const expiresAtMs = subject().clock.now() + 5000;
    await advance(1000);
    const counter = { outcome: 'counter', value: 1n, ttlMs: 4000 };
    const increment = { op: 'counter.increment', key: 'a', by: 1n, expiresAtMs };
    expect((await runOnce(subject().store, increment, 'once')).result).toEqual(counter);
    expect(await execute({ ...increment, key: 'b' })).toEqual(counter);
    expect(await execute({ op: 'counter.set', key: 'c', value: 1n, expiresAtMs })).toEqual(counter);
    await execute({ op: 'cache.put', key: 'd', value: Buffer.from('x'), expiresAtMs });
    expect(await execute({ op: 'cache.get', key: 'd' })).toMatchObject({ ttlMs: 4000 });
    await execute({ op: 'cache.touch', key: 'd', expiresAtMs: expiresAtMs + 7 });
    expect(await execute({ op: 'cache.get', key: 'd' })).toMatchObject({ ttlMs: 4007 });

    await advance(1000);
    expect(await runOnce(subject().store, increment, 'once')).toEqual({
      result: counter,
      replayed: true,
    });
    const later = await runOnce(
      subject().store,
      { ...increment, expiresAtMs: expiresAtMs + 1 },
      'once',
    );
    expect(later.result).toEqual({ outcome: 'idempotency_mismatch' });
    await advance(4000);
    expect(await execute(increment)).toEqual({ ...counter, ttlMs: 1 });
  });
}
