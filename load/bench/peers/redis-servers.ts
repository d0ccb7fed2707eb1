/** Redis and Valkey, which speak one protocol. Each ratio is taken against the better of them. */
import { redisVersion } from '../../process/redis.js';
import { missing } from '../programs.js';

export interface RedisServer {
  readonly name: string;
  readonly program: string;
  /** The release that the manual's figures are from. An older one is an easier peer. */
  readonly release: string;
}

export const REDIS: RedisServer = { name: 'Redis', program: 'redis-server', release: '8.8' };
const VALKEY: RedisServer = { name: 'Valkey', program: 'valkey-server', release: '9.1' };
export const REDIS_SERVERS = [REDIS, VALKEY];

/** Valkey's package has a `redis-server` too, so it gets a folder of its own, later in the PATH. */
export const HOW_TO_GET_PEERS = `To get the peers, with micromamba and on Debian:
  micromamba create -y -p ~/peers/redis -c conda-forge redis-server
  micromamba create -y -p ~/peers/valkey -c conda-forge valkey-server
  export PATH=~/peers/redis/bin:~/peers/valkey/bin:$PATH
  apt install wrk webdis memcached`;

/** Why it cannot run, if it cannot. */
export function missingServer({ name, program }: RedisServer): string | undefined {
  const absent = missing(program);
  if (absent !== undefined) return absent;
  const found = redisVersion(program);
  return found.startsWith(name) ? undefined : `the ${program} on the PATH is ${found}`;
}

export function describeServer(server: RedisServer): string {
  if (missingServer(server) !== undefined) return `no ${server.name}`;
  const found = redisVersion(server.program);
  const newest = `${server.name} ${server.release}`;
  const isOlder = found.localeCompare(newest, 'en', { numeric: true }) < 0;
  return isOlder ? `${found} (older than ${server.release})` : found;
}
