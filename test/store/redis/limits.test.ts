import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../../load/process/redis.js';
import { ruleOf } from '../../../src/spaces/limits/rule.js';
import { describeWithRedis, openRedis, shareServer } from '../../support/redis.js';

describeWithRedis('limits in a full Redis', () => {
  const server = shareServer(startRedis);

  test('a key with any usage goes on working, under its policy or another rule', async () => {
    const { host, clock } = await openRedis(server().url);
    const admin = new Redis(server().url);
    onTestFinished(() => admin.disconnect());
    const rules = [
      ruleOf({ limit: 10, per: 1000 }, 'api', 'burst'),
      ruleOf({ limit: 100, per: 3_600_000, window: 'fixed' }, 'api', 'hourly'),
    ];
    const ruleSet = { policy: 'api', rules, shadow: false };
    const take = (key, fields = {}) =>
      host.store.execute({ op: 'limit.take', key, ruleSet, cost: 1, force: false, ...fields });

    await take('known');
    await admin.config('SET', 'maxmemory', '1');
    await clock.advance(5000);
    expect(await take('known')).toMatchObject({
      allowed: true,
      standings: [{ used: 1 }, { used: 2 }],
    });
    const other = { policy: '', rules: [ruleOf({ limit: 1, per: 1000 })], shadow: false };
    expect(await take('known', { ruleSet: other })).toMatchObject({ allowed: true });
    expect(await take('new')).toEqual({ outcome: 'out_of_memory' });
  });
});
