import { expect, test } from 'vitest';
import { redisVersion } from '../../../load/process/redis.js';
import { until } from '../../publish/support.js';
import { describeWithRedis } from '../../support/redis.js';
import { add, get, open, ownRedis } from './support.js';

const SYNCED = ['--appendonly', 'yes', '--appendfsync', 'always'];
const OPTIONS = { waitSync: true, timeoutMs: 2000 };

describeWithRedis('--store-wait-sync', () => {
  const hasWaitAof = !redisVersion().startsWith('Redis 7.0');

  test('needs an append-only file', async () => {
    await expect(open((await ownRedis()).url, OPTIONS)).rejects.toThrow(/set appendonly to yes/);
  });

  test.skipIf(hasWaitAof)('needs a newer Redis than 7.0', async () => {
    const { url } = await ownRedis(...SYNCED);
    await expect(open(url, OPTIONS)).rejects.toThrow(/needs Redis 7.2 or Valkey/);
  });

  test.runIf(hasWaitAof)('acknowledges a write only once it is on disk', async () => {
    const redis = await ownRedis(...SYNCED);
    const { store } = await open(redis.url, OPTIONS);
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
    await redis.call('CONFIG', 'SET', 'appendfsync', 'no');
    expect(await store.execute(add('a'))).toEqual({ outcome: 'outcome_unknown' });
    expect(await store.execute(get('a'))).toMatchObject({ value: 2n });
    await expect(open(redis.url, OPTIONS)).rejects.toThrow(/did not confirm in time/);
  });

  test.runIf(hasWaitAof)("waits for the replicas' disks too", async () => {
    const master = await ownRedis(...SYNCED, '--repl-diskless-sync-delay', '0');
    const replica = await ownRedis('--replicaof', '127.0.0.1', `${master.port}`);
    await until(async () => /state=online/.test(await master.call('INFO', 'replication')));
    const options = { ...OPTIONS, waitReplicas: 1 };
    await expect(open(master.url, options)).rejects.toThrow(/on its replicas too/);

    await replica.call('CONFIG', 'SET', 'appendonly', 'yes', 'appendfsync', 'always');
    await until(async () => {
      const info = await replica.call('INFO', 'persistence');
      return /aof_rewrite_in_progress:0\s+aof_rewrite_scheduled:0/.test(info);
    });
    const { store } = await open(master.url, options);
    expect(await store.execute(add('a'))).toMatchObject({ value: 1n });
    await replica.call('CONFIG', 'SET', 'appendonly', 'no');
    expect(await store.execute(add('a'))).toEqual({ outcome: 'outcome_unknown' });
  });
});
