import { execFileSync } from 'node:child_process';
import { Agent } from 'undici';
import { importClient } from '../../built-client.js';
import { writeCertificate } from '../../process/certificate.js';
import { startRedis } from '../../process/redis.js';
import { startServer } from '../../process/server.js';
import { serveCommand } from '../../process/tallycache.js';
import { expectStatus, jsonOf, send, type Reply, type Request } from '../../proof/http.js';
import { missingDisk, newDataFolder } from '../data-folder.js';
import { calledThrough } from '../generators/node-callers.js';
import { besideWrites } from '../generators/paced-writes.js';
import { keyFormat, keyInPath, keysInBody, runWrk, type Template } from '../generators/wrk.js';
import { missing } from '../programs.js';
import { BUCKET, TTL_SECONDS, VALUE } from '../work.js';
import type { Kind, Peer, Plan, Run, RunningPeer, Work } from '../work.js';

type Served = RunningPeer & { url: string };

const DEFAULT_HEAP_MEBIBYTES = 256;
const HEAP_BYTES_PER_COUNTER = 128;
const STORED = /^\w*requests_total\{(?=.*PUT)(?=.*\/v1\/cache)(?=.*status="20[14]").*\} (\d+)$/gm;

export const tallycache: Peer = withBaseline([]);

/** With room for two million entries, which the default heap would evict. */
export const tallycacheWithRoomForValues: Peer = withBaseline(['--memory', '512mb']);

/** Without a baseline, which may be a release that has no limits. */
export const tallycacheWithLimits: Peer = inMemory('tallycache', []);

export const tallycacheWithoutLane: Peer = {
  name: 'tallycache, no fast lane',
  obstacle() {
    const [node, ...args] = serveCommand(1);
    const help = execFileSync(node, [...args, '--help'], { encoding: 'utf8' });
    return help.includes('fast-lane') ? missing('wrk') : 'this build has no --no-fast-lane';
  },
  start: (plan) => start(['--no-fast-lane'], plan),
};

export const tallycacheThroughClient: Peer = {
  name: 'tallycache client',
  obstacle: () => undefined,
  start: async (plan) => throughClient(await start([], plan), plan),
};

/** It collects each second, so that every turn pays for its share of that. */
export const tallycacheOnRedisThroughClient: Peer = {
  name: 'tallycache client, on Redis',
  obstacle: () => missing('redis-server'),
  start: async (plan) =>
    throughClient(await startOnRedis(['--publish-interval', '1s'], plan), plan),
};

async function throughClient(server: Served, plan: Plan): Promise<RunningPeer> {
  const { cache } = (await importClient()).createClient({ url: server.url });
  // The client stores a string as text, so that a get gives a string, as it does in ioredis.
  async function write(kind: Kind, keys: string[]): Promise<void> {
    if (kind !== 'values') return server.write(kind, keys);
    await Promise.all(keys.map((key) => cache.set(key, VALUE, { ttl: `${TTL_SECONDS}s` })));
  }
  return calledThrough('tallycache', { ...server, write }, plan);
}

/** With room for two minutes of idempotency records, which the default heap would refuse. */
export const tallycacheWithLargeHeap: Peer = inMemory('tallycache', ['--memory', '2gb']);

export const tallycacheOverTls: Peer = {
  name: 'tallycache over HTTPS',
  obstacle: () => missing('wrk', 'openssl'),
  async start(plan) {
    const folder = newDataFolder();
    try {
      const { certFile, keyFile, cert: ca } = writeCertificate(folder.path);
      const dispatcher = new Agent({ connect: { ca } });
      return await start(['--tls-cert', certFile, '--tls-key', keyFile], plan, { dispatcher });
    } finally {
      folder.remove();
    }
  },
};

export const tallycacheOnRedis: Peer = {
  ...onRedis('tallycache on Redis'),
  baselineIn: (checkout) => onRedis('baseline on Redis', checkout),
};

export function tallycacheOnDisk(durability: 'sync' | 'async' | 'periodic'): Peer {
  return {
    name: `tallycache ${durability}`,
    obstacle: () => missing('wrk') ?? missingDisk(),
    async start(plan) {
      const folder = newDataFolder();
      const flags = ['--data-dir', folder.path, '--durability', durability];
      const running = await start(flags, plan).catch((error: unknown) => {
        folder.remove();
        throw error;
      });
      return { ...running, stop: () => running.stop().finally(() => folder.remove()) };
    },
  };
}

/** The default heap, or a larger one if so many counters need it. */
export function memoryFlags(counters: number): string[] {
  const mebibytes = Math.ceil((counters * HEAP_BYTES_PER_COUNTER) / 2 ** 20);
  return mebibytes > DEFAULT_HEAP_MEBIBYTES ? ['--memory', `${mebibytes}mb`] : [];
}

function withBaseline(flags: string[]): Peer {
  const baselineIn = (checkout: string): Peer => inMemory('baseline', flags, checkout);
  return { ...inMemory('tallycache', flags), baselineIn };
}

function inMemory(name: string, flags: string[], checkout?: string): Peer {
  return {
    name,
    obstacle: () => missing('wrk'),
    start: (plan) => start(flags, plan, { checkout }),
  };
}

function onRedis(name: string, checkout?: string): Peer {
  return {
    name,
    obstacle: () => missing('wrk', 'redis-server'),
    start: (plan) => startOnRedis([], plan, checkout),
  };
}

/** Both processes share the servers' core, as a gateway and its Redis do. */
async function startOnRedis(flags: string[], plan: Plan, checkout?: string): Promise<Served> {
  const redis = await startRedis({ wrap: plan.cores.server });
  const front = await start(['--store', redis.url, ...flags], plan, { checkout }).catch(
    async (error: unknown) => {
      await redis.stop();
      throw error;
    },
  );
  return {
    ...front,
    pids: [...front.pids, redis.pid],
    redisPid: redis.pid,
    stop: () => front.stop().finally(() => redis.stop()),
  };
}

/** The Fastify peers copy these routes. */
export function templateOf(work: Work): Template {
  if (work.bulk?.as === 'lines') {
    const body = { head: '', item: keyFormat(work), separator: '\n', tail: '\n' };
    return keysInBody(work, 'POST /v1/counters', body);
  }
  if (work.bulk?.as === 'json') {
    const item = JSON.stringify({ op: 'counter.increment', key: keyFormat(work) });
    const body = { head: '{"ops":[', item, separator: ',', tail: ']}' };
    return keysInBody(work, 'POST /v1/batch', body);
  }
  if (work.operation === 'increment') return keyInPath(work, 'POST /v1/counters/{key}');
  if (work.operation === 'take') {
    const query = Object.entries(BUCKET).map((field) => field.join('='));
    return keyInPath(work, `POST /v1/limits/{key}?${query.join('&')}`);
  }
  if (work.operation === 'get') return keyInPath(work, 'GET /v1/cache/{key}');
  return keyInPath(work, 'PUT /v1/cache/{key}', VALUE);
}

async function sumUsed(url: string): Promise<number> {
  const { createClient } = await importClient();
  let sum = 0;
  for await (const { limits } of createClient({ url }).limits.list()) sum += limits[0].used;
  return sum;
}

async function start(
  flags: string[],
  plan: Plan,
  { checkout, dispatcher }: { checkout?: string; dispatcher?: Agent } = {},
): Promise<Served> {
  // One worker is the default on one core. Saying so keeps an unpinned run comparable.
  const command = [...serveCommand(1, checkout), ...flags];
  const server = await startServer(plan.cores.server(command), plan.signal);
  const ask = (request: Request): Promise<Reply> =>
    send({ urls: [server.url], dispatcher }, request);
  const get = (path: string): Promise<Reply> => ask({ method: 'GET', path });

  async function write(kind: Kind, keys: string[]): Promise<void> {
    if (kind === 'counters') {
      return expectStatus(
        await ask({ method: 'POST', path: '/v1/counters', body: keys.join('\n') }),
        200,
      );
    }
    const ops = keys.map((key) =>
      kind === 'limits'
        ? { op: 'limit.take', key, ...BUCKET }
        : { op: 'cache.put', key, value: VALUE, ttl: TTL_SECONDS },
    );
    const reply = await ask({ method: 'POST', path: '/v1/batch', body: JSON.stringify({ ops }) });
    const results = jsonOf(reply).results as { status: number }[];
    if (results.some(({ status }) => status >= 300)) throw new Error('a write was refused');
  }

  async function countDone({ operation }: Work): Promise<number> {
    if (operation === 'increment') return Number(jsonOf(await get('/v1/counters?top=1')).sum);
    if (operation === 'take') return sumUsed(server.url);
    if (operation === 'get') {
      return (jsonOf(await get('/v1/stats')).totals as { hits: number }).hits;
    }
    const { body } = await get('/metrics');
    return [...body.matchAll(STORED)].reduce((sum, [, count]) => sum + Number(count), 0);
  }

  return {
    url: server.url,
    pids: [server.pid],
    write,
    run(work) {
      const run = (): Promise<Run> => runWrk(server.url, templateOf(work), work, plan);
      const { writesPerSecond } = work;
      return writesPerSecond ? besideWrites(server.url, writesPerSecond, plan, run) : run();
    },
    countDone,
    async countKeys() {
      const { counters, entries } = jsonOf(await get('/v1/stats'));
      return Number(counters) + Number(entries);
    },
    stop: () => server.stop(),
  };
}
