/** What only Redis has to mind about holds and plans. The conformance suite has their results. */
import { Redis } from 'ioredis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../../load/process/redis.js';
import { periodAt } from '../../../src/spaces/limits/calendar.js';
import { changeRules } from '../../../src/spaces/limits/plans.js';
import { ruleOf } from '../../../src/spaces/limits/rule.js';
import { bucketOf, Layout } from '../../../src/store/redis/layout.js';
import { describeWithRedis, LAYOUTS, shareServer } from '../../support/redis.js';
import { add, get, open } from './support.js';

const DAY_MS = 86_400_000;
const TOKYO = { tz: 'Asia/Tokyo', startDay: 9 };

function policyWith(settings = {}) {
  const rules = [ruleOf({ limit: 100, per: 'month', ...settings }, 'api', 'monthly')];
  const plans = new Map([['tokyo', changeRules(rules, { monthly: TOKYO })]]);
  return { policy: 'api', rules, plans, shadow: false };
}

const ruleSet = policyWith();
const take = (key, more = {}) => ({
  op: 'limit.take',
  key,
  ruleSet,
  cost: 1,
  force: false,
  ...more,
});
const hold = (key, id, cost, ms = 60_000) => take(key, { cost, hold: { id, ms, isNamed: true } });
const configure = (key, more = {}) => ({ op: 'limit.configure', key, ruleSet, ...more });
const inSession = (sequence) => ({ session: 'a-session-of-tests', sequence, fingerprint: 'f' });

describeWithRedis('limit keys with holds or plans', () => {
  const server = shareServer(startRedis);

  async function start() {
    const opened = await open(server().url);
    const admin = new Redis(server().url);
    onTestFinished(async () => {
      await admin.config('SET', 'maxmemory', '0');
      admin.disconnect();
    });
    const nameOf = (key) => new Layout(opened.prefix).name('l', bucketOf(key), key);
    return { ...opened, admin, nameOf };
  }

  test('are hashes only while they have any, and a plan without a ttl never expires', async () => {
    const { store, clock, admin, nameOf } = await start();
    const name = nameOf('k');
    const { endMs } = periodAt(ruleSet.rules[0].calendar, clock.nowMs);
    const usages = `month 0 100 100 1 0 ${endMs} api/monthly\n`;
    await store.execute(take('k'));
    expect(await admin.get(name)).toBe(usages);

    await store.execute(hold('k', 'late', 5, 2000));
    await store.execute(hold('k', 'soon', 7, 1000));
    await store.execute(configure('k', { plan: 'tokyo' }));
    expect(await admin.hgetall(name)).toEqual({
      usages,
      scopes: 'api 2 12 42\n',
      holds: `;soon 7 ${clock.nowMs + 1000};late 5 ${clock.nowMs + 2000}`,
      plans: 'api -1 {"plan":"tokyo"}\n',
      notices: '',
    });
    expect(await admin.pexpiretime(name)).toBe(-1);
    await store.execute(configure('k', { plan: 'tokyo', ttlMs: 90 * DAY_MS }));
    expect(await admin.pexpiretime(name)).toBe(clock.nowMs + 90 * DAY_MS);

    clock.advance(1000);
    const { holdCounts } = await store.execute(take('k', { cost: 0, settle: 'late' }));
    expect(holdCounts).toEqual({ opened: 0, settled: 1, ranOut: 1 });
    await store.execute(configure('k'));
    expect([await admin.get(name), await admin.pexpiretime(name)]).toEqual([usages, endMs]);
    expect(await admin.info('errorstats')).not.toContain('WRONGTYPE');
  });

  test('can be settled, renewed, suspended and reset in a full Redis, but get no new hold', async () => {
    const { store, admin } = await start();
    for (const id of ['a', 'b', 'c', 'd']) await store.execute(hold('k', id, 10));
    await admin.config('SET', 'maxmemory', '1');
    const full = { outcome: 'out_of_memory' };
    expect(await store.execute(hold('k', 'e', 1))).toEqual(full);
    expect(await store.execute(configure('new', { plan: 'tokyo' }))).toEqual(full);
    expect(await store.execute(hold('k', 'd', 5))).toMatchObject({ held: 35 });

    expect(await store.execute(take('k', { settle: 'a' }))).toMatchObject({ held: 25 });
    for (const [settle, once, held] of [
      ['b', 'an-idempotency-key', 15],
      ['c', inSession(1), 5],
    ]) {
      for (const replayed of [false, true]) {
        const result = await store.run([take('k', { settle })], { atomic: true, once });
        expect(result).toMatchObject({ replayed, results: [{ held }] });
      }
    }
    await store.execute(configure('k', { rules: { monthly: { limit: 0 } } }));
    expect(await store.execute({ op: 'limit.reset', key: 'k' })).toEqual({ outcome: 'done' });
    expect(await store.execute(take('k'))).toMatchObject({ standings: [{ limit: 0, used: 0 }] });
  });

  test('leave a crossing for the publisher only with a charge that takes effect', async () => {
    const { store, admin, prefix } = await start();
    const crossing = take('k', { ruleSet: policyWith({ notifyAt: [50, 80] }), cost: 90 });
    const unpublished = () => admin.hkeys(new Layout(prefix).name('s', bucketOf('k')));
    await store.run([crossing, crossing], { atomic: true });
    expect(await unpublished()).toEqual([]);
    await store.run([crossing, { ...crossing, cost: -90 }, crossing], {});
    expect((await unpublished()).sort()).toEqual([
      '!0["k","api","monthly","50","90","100"]',
      '!1["k","api","monthly","80","90","100"]',
    ]);
  });
});

describeWithRedis("a key's own calendar", () => {
  describe.each(LAYOUTS)('on $name', ({ start }) => {
    const server = shareServer(start);

    test.each([
      ['one by one', {}, false],
      ['in a session', { once: inSession(1) }, true],
      ['in an atomic batch', { atomic: true }, false],
      ['under an idempotency key', { atomic: true, once: 'id' }, true],
      ['in an atomic batch of a session', { atomic: true, once: inSession(1) }, true],
    ])('starts its periods, and all is applied once, %s', async (_, mode, isRetrySafe) => {
      const { store, clock } = await open(server().url);
      const own = { tz: 'America/Lima', startDay: 17 };
      await store.execute(configure('{t}a', { plan: 'tokyo' }));
      await store.execute(configure('{t}b', { rules: { monthly: own } }));
      const charged = (calendar) => {
        const resetMs = periodAt({ unit: 'month', ...calendar }, clock.nowMs).endMs - clock.nowMs;
        return { hasOwnCalendar: true, standings: [{ used: 1, resetMs }] };
      };
      for (let tries = isRetrySafe ? 2 : 1; tries > 0; tries--) {
        const reply = await store.run([add('{t}n'), take('{t}a'), take('{t}b')], mode);
        const results = reply.results ?? reply.map(({ result }) => result);
        expect(results).toMatchObject([{ value: 1n }, charged(TOKYO), charged(own)]);
      }
      expect(await store.execute(get('{t}n'))).toMatchObject({ value: 1n });
    });
  });
});
