import { Redis } from 'ioredis';
import { startRedis } from '../../process/redis.js';
import { calledThrough, type Library } from '../generators/node-callers.js';
import { redisBenchmark } from '../generators/redis-benchmark.js';
import { missing } from '../programs.js';
import { keyBatches, kindOf, TTL_SECONDS, VALUE, WINDOW } from '../work.js';
import type { Peer, Plan, RunningPeer, Work } from '../work.js';
import { missingServer, type RedisServer } from './redis-servers.js';

export function overOwnProtocol(server: RedisServer): Peer {
  return {
    name: server.name,
    obstacle: () => missingServer(server) ?? missing('redis-benchmark'),
    start: (plan) => startRedisPeer(server, plan),
  };
}

export function throughIoredis(server: RedisServer, library: Library = 'ioredis'): Peer {
  return {
    name: `${server.name}, ${library}`,
    obstacle: () => missingServer(server),
    start: async (plan) => calledThrough(library, await startRedisPeer(server, plan), plan),
  };
}

/** Without `args` it saves nothing, as tallycache by default saves nothing. */
export async function startRedisPeer(
  { program }: RedisServer,
  plan: Plan,
  args?: string[],
): Promise<RunningPeer & { port: number; url: string }> {
  const server = await startRedis({ program, wrap: plan.cores.server, args });
  const client = new Redis({ host: '127.0.0.1', port: server.port, retryStrategy: () => null });

  async function countDone(work: Work): Promise<number> {
    const { operation, keys } = work;
    if (kindOf(work) === 'values') {
      const figure = operation === 'get' ? /^keyspace_hits:(\d+)/m : /^cmdstat_set:calls=(\d+)/m;
      return Number(figure.exec(await client.info('all'))?.[1] ?? 0);
    }
    let sum = 0;
    for (const batch of keyBatches(kindOf(work), keys)) {
      for (const value of await client.mget(batch)) sum += Number(value);
    }
    return sum;
  }

  return {
    port: server.port,
    url: server.url,
    pids: [server.pid],
    redisPid: server.pid,
    async write(kind, keys) {
      const pipeline = client.pipeline();
      for (const key of keys) {
        if (kind === 'counters') pipeline.incr(key);
        else if (kind === 'limits') pipeline.set(key, 1, 'EX', WINDOW.duration);
        else pipeline.set(key, VALUE, 'EX', TTL_SECONDS);
      }
      for (const [error] of (await pipeline.exec()) ?? []) if (error) throw error;
    },
    run: redisBenchmark(server.port, plan),
    countDone,
    countKeys: () => client.dbsize(),
    stop() {
      client.disconnect();
      return server.stop();
    },
  };
}
