import type { Client } from './client.js';
import { FORMAT_VERSION, slotOf } from './layout.js';
import { Fault, type Link, Rejection } from './link.js';
import { RedisSetupError } from './options.js';
import { script } from './script.js';

/** PEXPIRETIME came with this one. */
const MIN_MAJOR_VERSION = 7;

/** Gives the version of the layout, having set it to ARGV[1] if there was none. */
const FORMAT = script(`
local version = redis.call('GET', KEYS[1])
if version then return version end
redis.call('SET', KEYS[1], ARGV[1])
return ARGV[1]
`);

const WRITE = script(`#!lua flags=allow-oom
return redis.call('SET', KEYS[1], '', 'PX', 1000)`);

/** Each command gets as many arguments as it needs at least. */
const RIGHTS = script(`
local key, forbidden = KEYS[1], {}
local function check(name, ...)
  local isKnown, isAllowed = pcall(redis.acl_check_cmd, name, ...)
  if not (isKnown and isAllowed) then forbidden[#forbidden + 1] = name end
end
for name in ('del exists get hgetall hlen llen lpop mget persist pexpiretime'):gmatch('%a+') do check(name, key) end
for name in ('hdel hexists hget hmget hscan hstrlen incrby lpush pexpireat rename rpush set'):gmatch('%a+') do
  check(name, key, key)
end
for name in ('hincrby hset lrange ltrim'):gmatch('%a+') do check(name, key, '0', '0') end
check('time') check('dbsize') check('scan', '0')
check('subscribe', ARGV[1]) check('publish', ARGV[1], '')
return forbidden
`);

/** Rejects with a `RedisSetupError` unless the service can keep its promises on this Redis. */
export async function checkRedis(client: Client): Promise<void> {
  try {
    await Promise.all(client.allMasters().map((link) => checkMaster(link, client)));
    await checkFormat(client);
  } catch (error) {
    if (!(error instanceof Fault || error instanceof Rejection)) throw error;
    const hint = error.message.includes('cluster support disabled')
      ? 'for a single server, write redis://'
      : 'check --store';
    throw new RedisSetupError(`cannot use Redis (${error.message}); ${hint}`);
  }
}

/** From INFO, since hosted services forbid CONFIG. */
async function checkMaster(link: Link, client: Client): Promise<void> {
  const { isCluster, allowEviction, waitReplicas = 0, waitSync } = client.options;
  const info = await link.fields('info');
  const refuse = (cause: string): never => {
    throw new RedisSetupError(`Redis at ${link.name} ${cause}`);
  };
  if (parseInt(info.redis_version ?? '') < MIN_MAJOR_VERSION) {
    refuse(`is version ${info.redis_version}; ${MIN_MAJOR_VERSION}.0 or later is needed`);
  }
  if ((info.redis_mode ?? info.server_mode) === 'sentinel') {
    refuse('is a Sentinel, which holds no data; write redis-sentinel://HOST:PORT/NAME in --store');
  }
  if (!isCluster && info.cluster_enabled === '1') {
    refuse('is a node of a cluster; write redis-cluster:// in --store');
  }
  if (!isCluster && info.role === 'slave') refuse('is a replica; give --store its master');
  const policy = info.maxmemory_policy ?? 'unknown';
  if (policy !== 'noeviction' && !allowEviction) {
    refuse(
      `has the maxmemory-policy ${policy}, which could evict counters; set it to noeviction, or pass --store-allow-eviction`,
    );
  }
  if (waitSync) {
    if (info.aof_enabled === '0')
      refuse('has no append-only file, which --store-wait-sync needs; set appendonly to yes');
    await link.send('waitaof', ['1', '0', '1']).catch((error: unknown) => {
      if (!(error instanceof Rejection)) throw error;
      refuse(
        `refuses WAITAOF (${error.message}); --store-wait-sync needs Redis 7.2 or Valkey, and +waitaof`,
      );
    });
    // Missing replicas may come back, and are the health check's to report.
    if (Number(info.connected_slaves) >= waitReplicas && !(await confirmsWrite(link, client))) {
      refuse(
        'did not confirm in time that a write is on disk, which --store-wait-sync needs; set appendonly to yes and appendfsync to always, on its replicas too',
      );
    }
  } else if (waitReplicas > 0) {
    await link.send('wait', ['0', '1']).catch((error: unknown) => {
      if (!(error instanceof Rejection)) throw error;
      refuse(`refuses WAIT (${error.message}), which --store-wait-replicas needs; grant +wait`);
    });
  }
}

/** True too if Redis declines the write, which says nothing of its disks. */
async function confirmsWrite(link: Link, client: Client): Promise<boolean> {
  const name = client.layout.probeName(client.topology.firstBucketOf(link), 'sync');
  const call = { script: WRITE, slot: slotOf(name), keys: [name], args: [] };
  return client.run({ ...call, needsReplicas: () => true }).then(
    () => true,
    (error: unknown) => !(error instanceof Fault && error.mayHaveRun),
  );
}

/** Those that the user may not run. Some service is possible without them, so start-up goes on. */
export async function missingRights(client: Client): Promise<string[]> {
  const name = client.layout.formatName;
  const call = {
    script: RIGHTS,
    slot: slotOf(name),
    keys: [name],
    args: [client.layout.leaseChannel],
  };
  const forbidden = await client.run(call).catch(() => []);
  return (forbidden as Buffer[]).map(String);
}

async function checkFormat(client: Client): Promise<void> {
  const name = client.layout.formatName;
  const call = { script: FORMAT, slot: slotOf(name), keys: [name], args: [FORMAT_VERSION] };
  if (((await client.run(call)) as Buffer).toString() === FORMAT_VERSION) return;
  throw new RedisSetupError(
    `the key ${name} in Redis does not say format ${FORMAT_VERSION}, the one that this release knows; upgrade, or choose another --store-prefix`,
  );
}
