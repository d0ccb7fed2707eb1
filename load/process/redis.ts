/** Redis servers on loopback, which save nothing unless told to and end with this process. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Redis } from 'ioredis';
import { freePorts } from './ports.js';
import { killWithParent } from './server.js';
import { until } from './until.js';

const DEADLINE_MS = 30_000;
const PORT_ATTEMPTS = 3;
const KEPT_LOG_LINES = 10;
const MASTERS = 3;
const SLOTS = 16_384;

export interface RedisNode {
  /** `redis://127.0.0.1:port` */
  readonly url: string;
  readonly port: number;
  /** Where its files are. */
  readonly folder: string;
  /** Changes with each restart. */
  readonly pid: number;
  /** Runs one command on a connection of its own, which does not authenticate. */
  call(command: string, ...args: (string | number)[]): Promise<unknown>;
  /** Sends SIGKILL and waits. The node's files stay, for `restart`. */
  kill(): Promise<void>;
  /** The same with SIGTERM. */
  shutDown(): Promise<void>;
  /** Starts it again on the same ports and files, after a SIGTERM if it is running. */
  restart(): Promise<void>;
  /** Ends it for good and removes its files. Harmless when it has already ended. */
  stop(): Promise<void>;
}

export interface RedisCluster {
  /** `redis-cluster://127.0.0.1:port,…`, naming every node. */
  readonly url: string;
  /** The roles are those of the start. `replicas[i]` follows `masters[i]`. */
  readonly masters: RedisNode[];
  readonly replicas: RedisNode[];
  stop(): Promise<void>;
}

export interface RedisOptions {
  /** In place of `redis-server`. */
  readonly program?: string;
  /** More arguments for redis-server, which override the defaults. */
  readonly args?: string[];
  /** Puts a prefix such as `taskset` before the command. It has to `exec` the server. */
  readonly wrap?: (command: string[]) => string[];
  /** Makes it a Sentinel, with these lines in its file. */
  readonly sentinel?: string[];
  /** The time allowed for a start or a stop: 30 s. */
  readonly deadlineMs?: number;
}

export interface ClusterOptions extends RedisOptions {
  /** Gives each master a replica. */
  readonly replicas?: boolean;
  /** How long a node is silent before it counts as failed: 1 s with replicas, otherwise 15 s. */
  readonly nodeTimeoutMs?: number;
}

export function hasRedis(): boolean {
  return spawnSync('redis-server', ['--version']).status === 0;
}

/** Such as `Redis 8.8.0`, of the program on the PATH. */
export function redisVersion(program = 'redis-server'): string {
  const { stdout } = spawnSync(program, ['--version'], { encoding: 'utf8' });
  return /^(\w+) server v=(\S+)/.exec(stdout)?.slice(1).join(' ') ?? 'Redis';
}

export function startRedis(options: RedisOptions = {}): Promise<RedisNode> {
  return startNode(options);
}

/** Three masters. Resolves once every node knows the layout, and each replica is in step. */
export async function startRedisCluster(options: ClusterOptions = {}): Promise<RedisCluster> {
  const { replicas = false, nodeTimeoutMs = replicas ? 1000 : 15_000 } = options;
  const args = [
    ...['--cluster-enabled', 'yes', '--cluster-node-timeout', String(nodeTimeoutMs)],
    // A replica is listed in CLUSTER SLOTS only once it has received something, such as a ping.
    ...['--repl-diskless-sync-delay', '0', '--repl-ping-replica-period', '1'],
    // With so short a time-out, a replica would soon count as too stale to take over.
    ...['--cluster-replica-validity-factor', '0'],
    ...(options.args ?? []),
  ];
  const nodes: BusNode[] = [];
  const stop = async (): Promise<void> => void (await Promise.all(nodes.map((it) => it.stop())));
  try {
    while (nodes.length < MASTERS * (replicas ? 2 : 1)) {
      nodes.push(await startNode({ ...options, args }));
    }
    await formCluster(nodes);
  } catch (error) {
    await stop();
    throw error;
  }
  const url = `redis-cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join(',')}`;
  return { url, masters: nodes.slice(0, MASTERS), replicas: nodes.slice(MASTERS), stop };
}

type BusNode = RedisNode & { readonly busPort: number };

async function formCluster(nodes: BusNode[]): Promise<void> {
  const everyNode = (what: string, holds: (node: RedisNode) => Promise<boolean>): Promise<void> =>
    until(what, async () => (await Promise.all(nodes.map(holds))).every(Boolean));
  const firstSlot = (master: number): number => Math.round((SLOTS * master) / MASTERS);

  for (const [i, node] of nodes.entries()) {
    await node.call('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    if (i < MASTERS)
      await node.call('CLUSTER', 'ADDSLOTSRANGE', firstSlot(i), firstSlot(i + 1) - 1);
    for (const { port, busPort } of nodes.slice(0, i)) {
      await node.call('CLUSTER', 'MEET', '127.0.0.1', port, busPort);
    }
  }
  await everyNode('the cluster to form', async (node) => {
    return String(await node.call('CLUSTER', 'INFO')).includes('cluster_state:ok');
  });
  if (nodes.length === MASTERS) return;

  for (const [i, replica] of nodes.slice(MASTERS).entries()) {
    await replica.call('CLUSTER', 'REPLICATE', String(await nodes[i].call('CLUSTER', 'MYID')));
  }
  await everyNode('the replicas to be in step', async (node) => {
    // Each range is its first slot, its last, its master and its replicas.
    const ranges = (await node.call('CLUSTER', 'SLOTS')) as unknown[][];
    const replication = String(await node.call('INFO', 'replication'));
    return ranges.every((it) => it.length === 4) && /state=online|link_status:up/.test(replication);
  });
}

async function startNode(options: RedisOptions, attempt = 1): Promise<BusNode> {
  const { args = [], wrap = (command) => command, deadlineMs = DEADLINE_MS, sentinel } = options;
  const { program = 'redis-server' } = options;
  const [port, busPort] = await freePorts(2);
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-redis-'));
  const removeFolder = (): void => rmSync(folder, { recursive: true, force: true });
  const file = join(folder, 'sentinel.conf');
  if (sentinel) writeFileSync(file, sentinel.join('\n'));
  const role = sentinel
    ? [file, '--sentinel']
    : ['--cluster-port', `${busPort}`, '--save', '', '--appendonly', 'no'];
  const address = ['--bind', '127.0.0.1', '--port', `${port}`];
  const command = wrap([program, ...role, ...address, '--dir', folder, ...args]);

  let running: Running;
  try {
    running = await launch(command, deadlineMs);
  } catch (error) {
    removeFolder();
    // Another process can take a port between our probe and the server's bind.
    const lostPort = String(error).includes('Address already in use');
    if (lostPort && attempt < PORT_ATTEMPTS) return startNode(options, attempt + 1);
    throw error;
  }
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    busPort,
    folder,
    get pid() {
      return running.pid;
    },
    call: (name, ...rest) => callOnce(port, name, rest),
    kill: () => running.end('SIGKILL'),
    shutDown: () => running.end('SIGTERM'),
    async restart() {
      await running.end('SIGTERM');
      running = await launch(command, deadlineMs);
    },
    stop: () => running.end('SIGKILL').then(removeFolder),
  };
}

interface Running {
  readonly pid: number;
  end(signal: NodeJS.Signals): Promise<void>;
}

async function launch([program, ...args]: string[], deadlineMs: number): Promise<Running> {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  await once(child, 'spawn');
  killWithParent(child);
  const closed = once(child, 'close');
  async function killIfLate(step: Promise<unknown>): Promise<void> {
    const deadline = setTimeout(() => child.kill('SIGKILL'), deadlineMs);
    await step.finally(() => clearTimeout(deadline));
  }

  const log: string[] = [];
  await killIfLate(
    new Promise<void>((resolve, reject) => {
      for (const output of [child.stdout, child.stderr]) {
        createInterface(output).on('line', (line) => {
          if (log.push(line) > KEPT_LOG_LINES) log.shift();
          if (/Ready to accept connections|Sentinel ID is/.test(line)) resolve();
        });
      }
      void closed.then(() => reject(new Error(['Redis did not start', ...log].join('\n  '))));
    }),
  );
  return {
    pid: child.pid as number,
    end(signal) {
      child.kill(signal);
      return killIfLate(closed);
    },
  };
}

async function callOnce(port: number, name: string, args: (string | number)[]): Promise<unknown> {
  const client = new Redis(port, '127.0.0.1', {
    retryStrategy: () => null,
    enableReadyCheck: false,
    commandTimeout: DEADLINE_MS,
  });
  // The command's own rejection reports a failed connection.
  client.on('error', () => undefined);
  return client.call(name, ...args).finally(() => client.disconnect());
}
