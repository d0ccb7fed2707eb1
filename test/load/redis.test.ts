import { existsSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { hasRedis, startRedis, startRedisCluster } from '../../load/process/redis.js';
import { until } from '../../load/process/until.js';

describe.skipIf(!hasRedis())('Redis processes', { timeout: 90_000 }, () => {
  test('a node keeps its port and files over a kill, and leaves nothing when stopped', async () => {
    const node = await startRedis({ args: ['--appendonly', 'yes', '--appendfsync', 'always'] });
    onTestFinished(() => node.stop());
    const [, folder] = await node.call('CONFIG', 'GET', 'dir');
    await node.call('SET', 'kept', 'yes');
    await node.kill();
    await expect(node.call('PING')).rejects.toThrow();
    await node.restart();
    expect(await node.call('GET', 'kept')).toBe('yes');
    await node.stop();
    expect(() => process.kill(node.pid, 0)).toThrow('ESRCH');
    expect(existsSync(folder)).toBe(false);
  });

  test('a bad argument fails with what Redis said', async () => {
    await expect(startRedis({ args: ['--no-such', 'thing'] })).rejects.toThrow('Bad directive');
  });

  test('a replica takes over from a killed master', async () => {
    const cluster = await startRedisCluster({ replicas: true });
    onTestFinished(() => cluster.stop());
    const [replica] = cluster.replicas;
    expect((await replica.call('ROLE'))[2]).toBe(cluster.masters[0].port);
    await cluster.masters[0].kill();
    await until('the promotion', async () => (await replica.call('ROLE'))[0] === 'master');
  });
});
