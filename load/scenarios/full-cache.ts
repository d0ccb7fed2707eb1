import { randomInt } from 'node:crypto';
import { formatCount } from '../format.js';
import { startRedis, startRedisCluster } from '../process/redis.js';
import { audit } from '../proof/audit.js';
import { Caller } from '../proof/caller.js';
import { expectStatus, valueOf } from '../proof/http.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import type { Layout, Outcome, Scenario, Stage } from '../proof/scenario.js';

const MAX_MEMORY_BYTES = 16 * 2 ** 20;
const OPTIONS = { args: ['--maxmemory', String(MAX_MEMORY_BYTES)] };
const VALUES = [200, 5000, 20_000, 100_000].map((bytes) => 'x'.repeat(bytes));
const WRITERS = 16;
const COUNTING_CALLERS = 4;
/** Here the figures are not requests, but thousandths of the memory that the cache is offered. */
const REQUESTS = { quick: 10_000, full: 10_000, soak: 100_000 };

export const fullCache: Scenario = {
  name: 'full-cache',
  summary: 'the cache is offered ten times maxmemory; no put, increment or take is refused',
  requests: REQUESTS,

  async run(stage) {
    const redis = await startRedis(OPTIONS);
    stage.defer(() => redis.stop());
    return overfill(stage, { url: redis.url, masters: [redis] });
  },
};

export const fullCacheCluster: Scenario = {
  name: 'full-cluster',
  summary: 'the same on a cluster',
  requests: { ...REQUESTS, quick: 2000 },

  async run(stage) {
    const redis = await startRedisCluster(OPTIONS);
    stage.defer(() => redis.stop());
    return overfill(stage, redis);
  },
};

async function overfill(stage: Stage, redis: Layout['redis']): Promise<Outcome> {
  const session = await stage.open([], { redis, flags: [[], []] });
  const caller = new Caller(session);
  const counters = session.newCounters(500);
  const memoryBytes = MAX_MEMORY_BYTES * redis.masters.length;
  let [offeredBytes, entries, takes] = [0, 0, 0];

  const put: Job = async () => {
    const body = VALUES[randomInt(VALUES.length)];
    const reply = await caller.send({ method: 'PUT', path: `/v1/cache/e${entries++}`, body });
    expectStatus(reply, 201);
    offeredBytes += body.length;
  };
  const count: Job = async () => {
    const { key, replies } = counters[randomInt(counters.length)];
    replies.push(valueOf(await caller.send({ method: 'POST', path: `/v1/counters/${key}` })));
    const path = `/v1/limits/new${takes++}?limit=1&per=1m`;
    expectStatus(await caller.send({ method: 'POST', path }), 200);
  };
  const measurement = await session.measure(async (observer) => {
    const progress = (): number => Math.floor((1000 * offeredBytes) / memoryBytes);
    await JobGroup.untilTotal(observer, progress, stage.requests).run([
      ...Array<Job>(WRITERS).fill(put),
      ...Array<Job>(COUNTING_CALLERS).fill(count),
    ]);
    return caller.traffic();
  });
  await session.readTotals(counters);
  const times = (offeredBytes / memoryBytes).toFixed(1);
  const notes = [
    `${formatCount(entries)} puts of ${times} times the memory, ${formatCount(takes)} new limits`,
  ];
  return { measurement, ...audit(counters), notes };
}
