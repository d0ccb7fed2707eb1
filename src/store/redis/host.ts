/** The supervisor's side of the Redis engine. Redis holds the state, so little is left to do here. */
import type { Logger } from 'pino';
import type { SharedFeed } from '../sink-queues.js';
import type { StoreHost } from '../store.js';
import { checkRedis, missingRights } from './checks.js';
import { HealthWatcher } from './health.js';
import type { RedisHandle } from './options.js';
import type { RedisStore } from './redis-store.js';

export class RedisHost implements StoreHost<RedisHandle> {
  readonly store: RedisStore;
  readonly changes: SharedFeed;
  private readonly handle: RedisHandle;
  private watcher: HealthWatcher | undefined;

  constructor(handle: RedisHandle, store: RedisStore, changes: SharedFeed) {
    this.handle = handle;
    this.store = store;
    this.changes = changes;
  }

  /** Closes the store and rejects with a `RedisSetupError` if Redis is down, or is not fit for use. */
  async check(): Promise<void> {
    const { client, room } = this.store.interpreter;
    try {
      // The check may have to write, which a full Redis would refuse.
      await Promise.all(client.topology.masters().map((link) => room.look(link)));
      await checkRedis(client);
    } catch (error) {
      this.store.close();
      throw error;
    }
  }

  /** Watches Redis's health from now on. */
  reportTo(logger: Logger): void {
    const { client, interpreter, sharedHealth } = this.store;
    this.watcher = new HealthWatcher(interpreter, sharedHealth, logger);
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
