/** Chooses the engine. Redis's is imported on demand, so the embedded one never loads ioredis. */
import { joinEmbeddedStore, openEmbeddedHost } from '../spaces/embedded.js';
import type { EmbeddedHandle, EmbeddedHost } from '../store/embedded/host.js';
import { waitingForDisk } from '../store/embedded/waiting-store.js';
import type { RedisHost } from '../store/redis/host.js';
import { type RedisHandle, RedisSetupError } from '../store/redis/options.js';
import type { Store } from '../store/store.js';
import { followTestClock } from '../store/test-clock.js';
import type { HashSeed } from '../trie/hash.js';
import type { ServiceOptions } from './options.js';
import { StartupError } from './startup-error.js';

export type StoreHandle = EmbeddedHandle | RedisHandle;

export async function openHost(
  options: ServiceOptions,
  hashSeed?: HashSeed,
): Promise<EmbeddedHost | RedisHost> {
  if (options.redis === undefined) return openEmbedded(options, hashSeed);
  const { openRedisHost } = await import('../spaces/redis.js');
  return openRedisHost(options.redis).catch((error: unknown) => {
    throw error instanceof RedisSetupError ? new StartupError(error.message) : error;
  });
}

export async function joinStore(handle: StoreHandle): Promise<Store> {
  if (!('redis' in handle)) {
    if (handle.testClock) followTestClock(handle.testClock);
    return waitingForDisk(joinEmbeddedStore(handle));
  }
  const { joinRedisStore } = await import('../spaces/redis.js');
  return joinRedisStore(handle);
}

function openEmbedded(options: ServiceOptions, hashSeed?: HashSeed): EmbeddedHost {
  const { workers, memoryBytes, maxEntries, idempotencyTtlMs, persistence, publication } = options;
  try {
    return openEmbeddedHost({
      workers,
      memoryBytes,
      maxEntries,
      idempotencyTtlMs,
      hashSeed,
      testClockMs: options.testClockMs,
      feedsChanges: true,
      log: persistence && { mode: persistence.durability, hasSinks: publication.sinks.length > 0 },
    });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new StartupError(
      `cannot reserve ${memoryBytes} bytes (${error.message}); lower --memory`,
    );
  }
}
