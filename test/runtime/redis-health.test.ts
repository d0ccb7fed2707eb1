import { mkdirSync, rmdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startRedisCluster } from '../../load/process/redis.js';
import { MAX_USAGES_PER_KEY } from '../../src/spaces/limits/rule.js';
import { DOCUMENT, errorsAgainst } from '../http/openapi/conformance.js';
import { until } from '../spaces/cache/memo/support.js';
import { listen } from '../outgoing/support.js';
import { ownRedis } from '../store/redis/support.js';
import { describeWithRedis } from '../support/redis.js';
import { parseSamples } from '../support/scrape.js';
import { startService } from '../support/service.js';

const { schema } = DOCUMENT.paths['/v1/stats'].get.responses[200].content['application/json'];
const COLLECTING = 'could not collect changes';
const set = (redis, ...pairs) => redis.call('CONFIG', 'SET', ...pairs);

async function watch(url, ...args) {
  const flags = ['--store', url, '--workers=1', '--publish-interval=100ms', ...args];
  const service = await startService(flags);
  onTestFinished(() => service.stop('SIGKILL'));
  const call = (path, method = 'GET') => fetch(service.url + path, { method });
  const status = async (...request) => (await call(...request)).status;
  const samples = async () => parseSamples(await (await call('/metrics')).text());
  const metric = async (name) => Number((await samples()).get(`tallycache_${name}`));
  const start = service.logs.length;
  return {
    ...service,
    call,
    status,
    has: async (problem) => (await metric(`redis_problem{problem="${problem}"}`)) === 1,
    stats: () => until(async () => (await (await call('/v1/stats')).json()).redis),
    /** What was logged since the start, but for the publisher's line. */
    messages: () =>
      service.logs
        .slice(start)
        .map(({ msg }) => msg)
        .filter((it) => it !== COLLECTING),
    /** Checks `holds` over and over, for several rounds of publication and of the health check. */
    async throughout(holds) {
      const end = (await metric('publish_ticks_total')) + 8;
      while ((await metric('publish_ticks_total')) < end) await holds();
    },
  };
}

/** Each gives what mends it. */
const REFUSALS = {
  async READONLY(redis) {
    const master = new URL(await listen(createServer()));
    await redis.call('REPLICAOF', master.hostname, master.port);
    return () => redis.call('REPLICAOF', 'NO', 'ONE');
  },
  async NOREPLICAS(redis) {
    await set(redis, 'min-replicas-to-write', 1);
    return () => set(redis, 'min-replicas-to-write', 0);
  },
  async MISCONF(redis) {
    const dump = join(redis.folder, 'dump.rdb');
    mkdirSync(dump);
    await set(redis, 'save', '3600 1');
    await redis.call('BGSAVE');
    return () => (rmdirSync(dump), redis.call('BGSAVE'));
  },
  async BUSY(redis) {
    await set(redis, 'busy-reply-threshold', 10);
    redis.call('EVAL', 'while true do end', 0).catch(() => {});
    return () => redis.call('SCRIPT', 'KILL');
  },
};

async function expectRefusal(service, redis, code) {
  const mend = await REFUSALS[code](redis);
  const { reason } = await service.logged('Redis declines writes');
  expect(reason).toContain(`127.0.0.1:${redis.port}: ${code}`);
  await service.throughout(async () => {
    expect(await service.status('/readyz')).toBe(503);
    expect(await service.has('declines_writes')).toBe(true);
  });
  await until(async () => (await (await service.call('/v1/stats')).text()).includes(code));

  await mend();
  await service.logged('Redis takes writes again');
  await until(async () => (await service.status('/readyz')) === 200);
  expect(await service.status('/v1/counters/a', 'POST')).toBe(200);
  expect(await service.stats()).toEqual({ problems: {}, evictionPolicy: 'noeviction' });
  expect(service.messages()).toEqual(['Redis declines writes', 'Redis takes writes again']);
  expect(service.logs.filter(({ msg }) => msg === COLLECTING).length).toBeLessThanOrEqual(1);
}

describeWithRedis("Redis's health", () => {
  test.each(Object.keys(REFUSALS))('is not ready while Redis answers %s', async (code) => {
    const redis = await ownRedis();
    const service = await watch(redis.url);
    await service.status('/v1/counters/a', 'POST');
    await expectRefusal(service, redis, code);
  });

  test('is not ready while any master of a cluster declines writes', async () => {
    const cluster = await startRedisCluster();
    onTestFinished(() => cluster.stop());
    await expectRefusal(await watch(cluster.url), cluster.masters[2], 'NOREPLICAS');
  });

  test('an outage is logged once, however long it lasts', async () => {
    const redis = await ownRedis();
    const service = await watch(redis.url);
    await redis.kill();
    await service.logged('Redis is unreachable');
    await service.throughout(async () => expect(await service.has('unreachable')).toBe(true));
    expect((await (await service.call('/v1/stats')).json()).detail).toContain('ECONNREFUSED');
    await redis.restart();
    await service.logged('Redis is reachable again');
    expect(service.messages()).toEqual(['Redis is unreachable', 'Redis is reachable again']);
    expect(service.logs.filter(({ msg }) => msg === COLLECTING)).toHaveLength(1);
  });

  test('a key with too many limits is logged, since it fires an alert', async () => {
    const service = await watch((await ownRedis()).url);
    const take = (hours) => service.status(`/v1/limits/k?limit=5&per=${hours}h`, 'POST');
    for (let n = 1; n <= MAX_USAGES_PER_KEY; n++) expect(await take(n)).toBe(200);
    expect(await take(MAX_USAGES_PER_KEY + 1)).toBe(503);
    const message = await until(() => service.messages()[0]);
    expect(message).toContain('a key has too many limits');
  });

  test('a full Redis stays ready, and moments of room do not end the problem', async () => {
    const redis = await ownRedis();
    const service = await watch(redis.url);
    await set(redis, 'maxmemory', 1);
    await service.logged('Redis is full; raise its maxmemory');
    expect(await service.status('/v1/counters/a', 'POST')).toBe(507);
    expect(await service.status('/readyz')).toBe(200);
    const stats = await (await service.call('/v1/stats')).json();
    expect(stats.redis.problems).toEqual({ full: expect.stringContaining('OOM') });
    expect(errorsAgainst(schema, stats)).toEqual([]);

    await set(redis, 'maxmemory', 0);
    const probes = async () =>
      Number(/cmdstat_set:calls=(\d+)/.exec(await redis.call('INFO', 'commandstats'))?.[1] ?? 0);
    const before = await probes();
    await until(async () => (await probes()) >= before + 2);
    expect(await service.has('full')).toBe(true);
    await service.logged('Redis has room again');
    expect(service.messages()).toHaveLength(2);
  });

  test.each([
    [[], true],
    [['--store-allow-eviction'], false],
  ])('notices a new maxmemory-policy, with the flags %j', async (flags, isProblem) => {
    const redis = await ownRedis();
    const service = await watch(redis.url, ...flags);
    await until(async () => (await service.stats()).evictionPolicy === 'noeviction');
    await set(redis, 'maxmemory-policy', 'allkeys-lru');
    expect(await service.logged('maxmemory-policy has changed')).toMatchObject({
      to: 'allkeys-lru',
    });
    await service.throughout(async () => expect(await service.has('may_evict')).toBe(isProblem));
    expect((await service.stats()).evictionPolicy).toBe('allkeys-lru');
    expect(await service.status('/readyz')).toBe(200);
    expect(service.messages().slice(1)).toEqual(
      isProblem ? ['Redis may evict counters; set noeviction'] : [],
    );
    await set(redis, 'maxmemory-policy', 'noeviction');
    await until(async () => !(await service.has('may_evict')));
  });

  test('names too few replicas, and a command that the ACL forbids', async () => {
    const redis = await ownRedis();
    await redis.call('ACL', 'SETUSER', 'default', '-publish');
    const service = await watch(redis.url, '--store-wait-replicas=1');
    const forbidden = await service.logged("Redis's ACL forbids commands that some requests need");
    expect(forbidden.commands).toEqual(['publish']);
    const { reason } = await service.logged('Redis has too few replicas to confirm writes');
    expect(reason).toContain('0 connected');
    expect(await service.has('too_few_replicas')).toBe(true);
  });
});
