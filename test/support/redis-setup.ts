import { startRedis, startRedisCluster } from '../../load/process/redis.js';

/** Starts the Redis of a project in vitest.config.js. */
export default async function setup(project) {
  const server = await (project.name === 'redis-cluster' ? startRedisCluster() : startRedis());
  project.provide('redisUrl', server.url);
  return () => server.stop();
}
