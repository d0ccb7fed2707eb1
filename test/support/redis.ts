import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { hasRedis, startRedis, startRedisCluster } from '../../load/process/redis.js';
import { storeUrl } from '../../src/config/store/store-url.js';
import { openRedisHost } from '../../src/spaces/redis.js';

const DAY_MS = 86_400_000;

export const LAYOUTS = [
  { name: 'one Redis', start: startRedis, isCluster: false },
  { name: 'a cluster', start: startRedisCluster, isCluster: true },
];

/** Without redis-server, one test stands for the suite: it is skipped aloud, or fails in CI. */
export function describeWithRedis(name, suite) {
  if (hasRedis()) return describe(name, suite);
  return test(name, ({ skip }) => {
    if (process.env.CI === 'true') throw new Error('redis-server is not installed');
    console.warn(`Skipped, as redis-server is not installed: ${name}`);
    skip();
  });
}

/** Gives a function for the server or cluster that the tests of a suite share. */
export function shareServer(start) {
  let server;
  beforeAll(async () => void (server = await start()));
  afterAll(() => server?.stop());
  return () => server;
}

/** An empty store, by a prefix of its own, whose time moves only in `clock.advance`. */
export async function openRedis(url, options = {}) {
  // Ahead of Redis's own clock, which would otherwise expire keys as well.
  const clock = {
    nowMs: Date.now() + DAY_MS,
    now: () => clock.nowMs,
    advance: (ms) => void (clock.nowMs += ms),
  };
  const { hasRealTime, ...rest } = options;
  const settings = {
    ...storeUrl.read(url),
    prefix: `${randomUUID()}:`,
    timeoutMs: 30_000,
    ...rest,
  };
  const host = await openRedisHost(settings, hasRealTime ? undefined : clock.now);
  return { host, store: host.store, clock, prefix: settings.prefix, close: () => host.close() };
}
