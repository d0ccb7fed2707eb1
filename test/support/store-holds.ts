import { describe, expect, test } from 'vitest';
import { MAX_PLANS_PER_KEY } from '../../src/spaces/limits/plans.js';
import { COUNTER_MAX } from '../../src/store/bounds.js';
import { MAX_HOLDS } from './hold-model.js';
import { checkHoldsAgainstModel } from './hold-property.js';
import { NEVER_MS, withChanges } from './limit-model.js';
import { runAtomically, runOnce } from './runs.js';
import { seeded } from './seeded.js';
import { alone, policyOf, takeOf, walkAll } from './store-limits.js';

const ROUNDS = process.env.TALLYCACHE_SOAK === '1' ? 400 : 4;
/** The model knows of no lack of room. */
const ROOMY_BYTES = 4 * 2 ** 20;
const MINUTE_MS = 60_000;
const LOST = { outcome: 'hold_lost' };

const hold = (id, ms = MINUTE_MS) => ({ hold: { id, ms, isNamed: true } });
const incrementOf = (by, fields) => ({ op: 'counter.increment', key: '{k}', by, ...fields });

const RULES = policyOf('api', {
  monthly: { limit: 1000, per: 'month' },
  parallel: { limit: 2, window: 'concurrent' },
});
const PRO = { parallel: { limit: 20 }, monthly: { limit: 1_000_000 } };
const API = { ...RULES, plans: new Map([['pro', withChanges(RULES.rules, PRO)]]) };

/** The part of the conformance suite that is about holds and plans. */
export function testHolds(subject, open) {
  const execute = async (operation) => subject().store.execute(operation);
  const advance = async (ms) => subject().clock.advance(ms);
  const add = (by, fields) => execute(incrementOf(by, fields));
  const configure = (fields, ruleSet = API) =>
    execute({ op: 'limit.configure', key: '{k}', ruleSet, ...fields });
  /** With the standing under the first rule. */
  async function take(ruleSet, cost, fields) {
    const { standings, ...result } = await execute(takeOf(ruleSet, { cost, ...fields }));
    return { ...result, ...standings?.[0] };
  }

  describe('holds and plans', () => {
    test(
      'agree with the model, and no period admits more than its limit',
      seeded(async (random) => {
        const feeding = await open({ feedsChanges: true, memoryBytes: ROOMY_BYTES });
        try {
          await checkHoldsAgainstModel(feeding, random, ROUNDS);
        } finally {
          await feeding.close();
        }
      }),
    );

    test('a counter sets an amount aside, and is charged what is settled, once', async () => {
      await add(1000n);
      const held = { value: 1000n, held: -400n };
      expect(await add(-400n, { min: 0n, ...hold('a') })).toMatchObject({ ...held, holdId: 'a' });
      expect(await add(-700n, { min: 0n })).toMatchObject({ outcome: 'out_of_bounds', ...held });
      const settled = await add(-120n, { settle: 'a' });
      expect([settled.value, settled.held]).toEqual([880n, undefined]);
      expect(await add(-120n, { settle: 'a' })).toEqual(LOST);
    });

    test('a counter keeps room in its 64 bits for what is held', async () => {
      await add(COUNTER_MAX, hold('a'));
      expect(await add(1n)).toMatchObject({ outcome: 'overflow', value: 0n });
      expect(await add(COUNTER_MAX, { settle: 'a' })).toMatchObject({ value: COUNTER_MAX });
    });

    test('a hold counts into the next period, where its settle is charged', async () => {
      const quota = alone({ limit: 1000, per: 'minute' });
      await advance(2 * MINUTE_MS - (subject().clock.now() % MINUTE_MS) - 1);
      await take(quota, 200);
      await take(quota, 800, hold('a'));
      await advance(1);
      expect(await take(quota, 201)).toMatchObject({
        outcome: 'rate_limited',
        used: 0,
        held: 800,
        remaining: 200,
        retryAfterMs: MINUTE_MS - 1,
      });
      expect(await take(quota, 700, { settle: 'a' })).toMatchObject({ used: 700, remaining: 300 });
    });

    test('an upgrade keeps the usage, and a suspended key can still settle', async () => {
      await take(API, 900);
      await take(API, 100, hold('a'));
      await configure({ plan: 'pro', ttlMs: 1000 });
      expect(await take(API, 5000)).toMatchObject({ limit: 1_000_000, used: 5900 });
      await advance(1000);
      expect(await take(API, 1)).toMatchObject({ outcome: 'rate_limited', limit: 1000 });
      await configure({ plan: 'pro', rules: { monthly: { limit: 0 } } });
      expect(await take(API, 101, { settle: 'a' })).toMatchObject({ retryAfterMs: NEVER_MS });
      expect(await take(API, 100, { settle: 'a' })).toMatchObject({ allowed: true, used: 6000 });
      await execute({ op: 'limit.reset', key: '{k}' });
      expect(await take(API, 0)).toMatchObject({ outcome: 'rate_limited', limit: 0, used: 0 });
    });

    test('a key has a bounded number of plans', async () => {
      const nth = (n) => configure({ plan: 'pro' }, { ...API, policy: `p${n}` });
      for (let n = 0; n < MAX_PLANS_PER_KEY; n++) await nth(n);
      expect(await nth(MAX_PLANS_PER_KEY)).toEqual({ outcome: 'limits_full' });
      expect(await nth(0)).toEqual({ outcome: 'configured' });
    });

    test('credits, a quota and a slot are held all together, or not at all', async () => {
      const { store } = subject();
      const batchOf = (id) => [
        takeOf(API, { cost: 100, ...hold(id) }),
        incrementOf(-100n, { min: 0n, ...hold(id) }),
      ];
      await add(150n);
      expect(await runAtomically(store, batchOf('a'))).toMatchObject({ outcome: 'committed' });
      expect(await runAtomically(store, batchOf('b'))).toMatchObject({ index: 1 });
      expect(await take(API, 0, { settle: 'b' })).toEqual(LOST);
      await advance(MINUTE_MS);
      expect(await runAtomically(store, batchOf('b'))).toMatchObject({ outcome: 'committed' });
    });

    describe.each([
      ['counters', (fields) => incrementOf(1n, fields)],
      ['limits', (fields) => takeOf(alone({ limit: 5000, per: 'year' }), fields)],
    ])('on %s', (space, chargeOf) => {
      const charge = (fields) => execute(chargeOf(fields));

      test('a hold lasts to the millisecond, and the next write counts it as run out', async () => {
        for (const id of ['a', 'b', 'c']) await charge(hold(id, 100));
        await charge(hold('c', 101));
        await advance(99);
        expect((await charge({ settle: 'a' })).holdCounts).toMatchObject({ settled: 1, ranOut: 0 });
        await advance(1);
        expect(await charge({ settle: 'b' })).toEqual(LOST);
        const { holdCounts } = await charge({ settle: 'b', force: true });
        expect(holdCounts).toEqual({ opened: 0, settled: 0, ranOut: 1 });
        expect((await charge({ settle: 'c' })).holdCounts).toMatchObject({ settled: 1, ranOut: 0 });
      });

      test('an idempotency key is not for another hold', async () => {
        const once = async (fields) =>
          (await runOnce(subject().store, chargeOf(fields), 'i')).result;
        await once(hold('a'));
        for (const fields of [{}, hold('b'), hold('a', 5), { settle: 'a' }])
          expect(await once(fields)).toEqual({ outcome: 'idempotency_mismatch' });
      });

      test('a key has a bounded number of holds, and lists those that run out first', async ({
        skip,
      }) => {
        const { store, mayFill } = subject();
        if (mayFill) skip();
        await charge(hold('0'));
        const [item] = await walkAll(store, 'dump', space);
        const [first] = item.holds;
        const nth = (_, n) => ({ ...first, id: `${n}`, untilMs: first.untilMs - n });
        await store.restore([{ ...item, holds: Array.from({ length: MAX_HOLDS - 1 }, nth) }]);
        expect(await charge(hold('last'))).toMatchObject({ holdId: 'last' });
        expect(await charge(hold('more'))).toEqual({ outcome: 'too_many_holds' });
        expect(await charge(hold('0'))).toMatchObject({ holdId: '0' });
        const [{ holdCount, holds }] = await walkAll(store, 'list', space);
        expect([holdCount, holds.length, holds[0].id]).toEqual([MAX_HOLDS, 32, '998']);
        await advance(holds[0].ttlMs);
        expect(await charge(hold('more'))).toMatchObject({ holdId: 'more' });
      });
    });
  });
}
