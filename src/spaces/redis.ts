/**
 * Puts the Redis engine together: the list of key spaces, and the parts that only one space needs.
 * This loads ioredis, so nothing that `index.ts` reaches may import it.
 */
import { Client } from '../store/redis/client.js';
import { SharedHealth } from '../store/redis/health.js';
import { RedisHost } from '../store/redis/host.js';
import { Interpreter } from '../store/redis/interpreter.js';
import type { Clock, RedisHandle, RedisOptions } from '../store/redis/options.js';
import { RedisStore } from '../store/redis/redis-store.js';
import { RedisSpaces } from '../store/redis/spaces.js';
import { Evictors } from './cache/redis/evictor.js';
import { LeaseWatcher } from './cache/redis/lease-watcher.js';
import { CacheTotals } from './cache/redis/totals.js';
import { RedisFeed } from './counters/redis/feed.js';
import { RedisIncrements } from './counters/redis/increments.js';
import { SPACES } from './index.js';
import { RedisRetries } from './retries/redis/guards.js';

/** Rejects with a `RedisSetupError` if Redis cannot be reached, or is not fit for use. */
export async function openRedisHost(options: RedisOptions, clock?: Clock): Promise<RedisHost> {
  const handle = {
    redis: options,
    totals: CacheTotals.allocate(),
    health: SharedHealth.allocate(),
  };
  const store = await joinRedisStore(handle, clock);
  const host = new RedisHost(handle, store, new RedisFeed(store.client));
  await host.check();
  return host;
}

/** Succeeds even if Redis is down, so that a worker can be replaced during an outage. */
export async function joinRedisStore(handle: RedisHandle, clock?: Clock): Promise<RedisStore> {
  const spaces = new RedisSpaces(SPACES, handle.redis.defaultTtlMs, clock);
  const client = new Client(handle.redis, clock);
  await client.topology.open();

  const totals = new CacheTotals(handle.totals);
  const evictors = new Evictors(client, (count) => totals.countEvictions(count));
  const interpreter = new Interpreter(client, spaces, evictors);
  const retries = new RedisRetries(client, SPACES);
  const parts = {
    increments: new RedisIncrements(client, retries, (slot, names) => evictors.charge(slot, names)),
    retries,
    leases: new LeaseWatcher(interpreter),
    totals,
  };
  return new RedisStore(interpreter, parts, new SharedHealth(handle.health));
}
