import { type RedisNode, startRedis } from './redis.js';
import { until } from './until.js';

export const MASTER_NAME = 'tally';

export interface SentinelGroup {
  /** `redis-sentinel://127.0.0.1:port,…/NAME` */
  readonly url: string;
  /** The first is the master at the start. */
  readonly servers: RedisNode[];
  readonly sentinels: RedisNode[];
  /** The server that the last Sentinel names. */
  master(): Promise<RedisNode>;
  /** Resolves once the master has its replica, and the Sentinels could promote that. */
  settled(): Promise<void>;
  stop(): Promise<void>;
}

/** A master, a replica and three Sentinels, which take a second of silence for a failure. */
export async function startSentinelGroup(): Promise<SentinelGroup> {
  const servers: RedisNode[] = [];
  const sentinels: RedisNode[] = [];
  const stop = async (): Promise<void> =>
    void (await Promise.all([...sentinels, ...servers].map((node) => node.stop())));

  async function master(): Promise<RedisNode> {
    const named = await sentinels[2].call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', MASTER_NAME);
    return servers.find(({ port }) => port === Number((named as string[])[1])) as RedisNode;
  }
  const isReady = async (sentinel: RedisNode): Promise<boolean> => {
    const facts = String(await sentinel.call('SENTINEL', 'MASTER', MASTER_NAME));
    const replicas = String(await sentinel.call('SENTINEL', 'REPLICAS', MASTER_NAME));
    return (
      /flags,master,.*other-sentinels,2/.test(facts) &&
      /flags,slave,.*link-status,ok/.test(replicas)
    );
  };
  const settled = (): Promise<void> =>
    until('the Sentinels to know a working replica', async () =>
      (await Promise.all(sentinels.map(isReady))).every(Boolean),
    );

  try {
    const args = ['--repl-diskless-sync-delay', '0'];
    servers.push(await startRedis({ args }));
    servers.push(await startRedis({ args }));
    const [{ port }, replica] = servers;
    await replica.call('REPLICAOF', '127.0.0.1', port);
    await until('the replica to be in step', async () =>
      String(await replica.call('INFO', 'replication')).includes('link_status:up'),
    );
    const sentinel = [
      `sentinel monitor ${MASTER_NAME} 127.0.0.1 ${port} 2`,
      `sentinel down-after-milliseconds ${MASTER_NAME} 1000`,
      `sentinel failover-timeout ${MASTER_NAME} 3000`,
    ];
    while (sentinels.length < 3) sentinels.push(await startRedis({ sentinel }));
    await settled();
  } catch (error) {
    await stop();
    throw error;
  }
  const hosts = sentinels.map(({ port }) => `127.0.0.1:${port}`).join(',');
  return {
    url: `redis-sentinel://${hosts}/${MASTER_NAME}`,
    servers,
    sentinels,
    master,
    settled,
    stop,
  };
}
