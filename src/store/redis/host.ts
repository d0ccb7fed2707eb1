import type { Logger } from 'pino';
import type { StoreHost } from '../store.js';
import { checkRedis, missingRights } from './checks.js';
import { Client } from './client.js';
import { RedisFeed } from '../../spaces/counters/redis/feed.js';
import { HealthWatcher, SharedHealth } from './health.js';
import type { Clock, RedisOptions, RedisHandle } from './options.js';
import { RedisStore, READ_COUNTS_BYTES } from './redis-store.js';

/** Succeeds even if Redis is down, so that a worker can be replaced during an outage. */
export async function joinRedisStore(handle: RedisHandle, clock?: Clock): Promise<RedisStore> {
  const client = new Client(handle.redis, clock);
  await client.topology.open();
  return new RedisStore(client, handle);
}

/** Rejects with a `RedisSetupError` if Redis cannot be reached, or is not fit for use. */
export async function openRedisHost(options: RedisOptions, clock?: Clock): Promise<RedisHost> {
  const handle = {
    redis: options,
    readCounts: new SharedArrayBuffer(READ_COUNTS_BYTES),
    health: SharedHealth.allocate(),
  };
  const store = await joinRedisStore(handle, clock);
  try {
    const { client } = store;
    await Promise.all(
      client.topology.masters().map(async (link) => client.evictorOf(link)?.look()),
    );
    await checkRedis(client);
  } catch (error) {
    store.close();
    throw error;
  }
  return new RedisHost(handle, store);
}

export class RedisHost implements StoreHost<RedisHandle> {
  readonly store: RedisStore;
  readonly changes: RedisFeed;
  private readonly handle: RedisHandle;
  private watcher: HealthWatcher | undefined;

  constructor(handle: RedisHandle, store: RedisStore) {
    this.handle = handle;
    this.store = store;
    this.changes = new RedisFeed(store.client);
  }

  /** Watches Redis's health from now on. */
  reportTo(logger: Logger): void {
    const { client, sharedHealth } = this.store;
    this.watcher = new HealthWatcher(client, sharedHealth, logger);
    void missingRights(client).then((commands) => {
      if (commands.length > 0)
        logger.warn({ commands }, "Redis's ACL forbids commands that some requests need");
    });
  }

  handleFor(): RedisHandle {
    return this.handle;
  }

  /** A dead worker leaves nothing but its leases, and those run out. */
  workerExited(): void {}

  /** No worker can hold up another. */
  stalledWorkers(): number[] {
    return [];
  }

  close(): Promise<void> {
    this.watcher?.stop();
    this.store.close();
    return Promise.resolve();
  }
}
