import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis, startRedisCluster } from '../../load/process/redis.js';
import { startOrigin, times, until } from '../spaces/cache/memo/support.js';
import { describeWithRedis, shareServer } from '../support/redis.js';
import { startService } from '../support/service.js';

async function startOn(url, ...args) {
  const service = await startService(['--store', url, ...args]);
  onTestFinished(() => service.stop());
  const send = (method, path, body?) => fetch(service.url + path, { method, body });
  const text = async (path) => (await send('GET', path)).text();
  return { ...service, send, text };
}

describeWithRedis('two instances on a cluster', () => {
  const cluster = shareServer(startRedisCluster);

  test('share counters and loads, and publish each increment once', async () => {
    const origin = await startOrigin();
    const args = [
      '--store-prefix',
      randomUUID(),
      '--publish-interval',
      '200ms',
      '--loader',
      `o=${origin.url}/{key}`,
    ];
    const both = await Promise.all(times(2, () => startOn(cluster().url, ...args)));
    const replies = await Promise.all(
      times(100, (n) => both[n % 2].send('POST', '/v1/counters/hits')),
    );
    const values = await Promise.all(replies.map(async (reply) => (await reply.json()).value));
    expect(values.sort((a, b) => a - b)).toEqual(times(100, (n) => n + 1));

    const sum = async (read) => (await Promise.all(both.map(read))).reduce((a, b) => a + b);
    const published = async ({ text }) =>
      Number(/_increments_total\{key="hits"\} (\d+)/.exec(await text('/metrics'))?.[1] ?? 0);
    await until(async () => (await sum(published)) >= 100);

    const loads = times(20, (n) => both[n % 2].text('/v1/loaders/o/k'));
    const waiters = async ({ text }) => JSON.parse(await text('/v1/stats')).waiters;
    await until(async () => (await sum(waiters)) === 19);
    (await origin.call(1)).end('value');
    expect(await Promise.all(loads)).toEqual(times(20, () => 'value'));
    expect(origin.calls).toHaveLength(1);
    expect(await sum(published)).toBe(100);
  });
});

describeWithRedis('an instance whose Redis goes away', () => {
  test('answers 503, stays alive, and resumes without logging its password', async () => {
    const redis = await startRedis({ args: ['--requirepass', 's3cr@t'] });
    onTestFinished(() => redis.stop());
    const url = redis.url.replace('//', '//:s3cr%40t@');
    const { send, logged, logs } = await startOn(url, '--workers', '1', '--log-level', 'debug');
    const status = async (path) => (await send('GET', path)).status;
    expect(await status('/readyz')).toBe(200);

    await redis.kill();
    await until(async () => (await status('/readyz')) === 503);
    const refused = await send('POST', '/v1/counters/a');
    expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
    expect((await refused.json()).code).toBe('store_unavailable');
    const paths = [
      '/healthz',
      '/metrics',
      '/v1/stats',
      '/v1/counters',
      '/v1/export',
      '/v1/cache/a',
    ];
    expect(await Promise.all(paths.map(status))).toEqual([200, 200, 503, 503, 503, 503]);
    await logged('Redis is unreachable');

    await redis.restart();
    await until(async () => (await status('/readyz')) === 200);
    expect(await (await send('POST', '/v1/counters/a')).json()).toEqual({ value: 1, ttlMs: null });
    await logged('Redis is reachable again');
    expect(JSON.stringify(logs)).not.toContain('s3cr');
  });
});
