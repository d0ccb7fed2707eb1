/** The other ways to serve these requests over HTTP. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServer, type Server } from '../../process/server.js';
import { send, valueOf } from '../../proof/http.js';
import { missingDisk } from '../data-folder.js';
import { keyInPath, runWrk, type Template } from '../generators/wrk.js';
import { missing, scriptCommand, startDaemon } from '../programs.js';
import { VALUE, type Peer, type Plan, type RunningPeer, type Work } from '../work.js';
import { missingServer, REDIS, type RedisServer } from './redis-servers.js';
import { startRedisPeer } from './redis.js';
import { templateOf } from './tallycache.js';

export function webdis(server: RedisServer, serverArgs?: string[]): Peer {
  return {
    name: `Webdis + ${server.name}`,
    obstacle: () => missing('wrk', 'webdis') ?? missingServer(server),
    async start(plan) {
      const redis = await startRedisPeer(server, plan, serverArgs);
      return beforeRedis(redis, startWebdis(redis.port, plan), webdisTemplateOf, plan);
    },
  };
}

/** The server syncs its append-only file before it answers. */
export function durableWebdis(server: RedisServer): Peer {
  const peer = webdis(server, ['--appendonly', 'yes', '--appendfsync', 'always']);
  return {
    ...peer,
    name: `${peer.name}, appendfsync always`,
    obstacle: () => peer.obstacle() ?? missingDisk(),
  };
}

export const fastifyRedis: Peer = {
  name: 'Fastify + Redis',
  obstacle: () => missing('wrk') ?? missingServer(REDIS),
  async start(plan) {
    const redis = await startRedisPeer(REDIS, plan);
    const starting = startScript('fastify-redis.ts', plan, `${redis.port}`);
    return beforeRedis(redis, starting, templateOf, plan);
  },
};

/** It has one counter, whatever the key. */
export const bareFastify: Peer = {
  name: 'bare Fastify',
  obstacle: () => missing('wrk'),
  async start(plan) {
    const server = await startScript('bare-fastify.ts', plan);
    const read = { method: 'GET', path: '/v1/counters/any' } as const;
    return {
      pids: [server.pid],
      write: () => Promise.resolve(),
      run: (work) => runWrk(server.url, templateOf(work), work, plan),
      countDone: async () => valueOf(await send({ urls: [server.url] }, read)),
      countKeys: () => Promise.resolve(1),
      stop: () => server.stop(),
    };
  },
};

/** Both processes share the servers' core, and the CPU time of both counts. */
async function beforeRedis(
  redis: RunningPeer,
  startingGateway: Promise<Server>,
  templateFor: (work: Work) => Template,
  plan: Plan,
): Promise<RunningPeer> {
  const gateway = await startingGateway.catch(async (error: unknown) => {
    await redis.stop();
    throw error;
  });
  return {
    ...redis,
    pids: [...redis.pids, gateway.pid],
    redisPid: redis.pids[0],
    run: (work) => runWrk(gateway.url, templateFor(work), work, plan),
    stop: () => gateway.stop().finally(() => redis.stop()),
  };
}

function startScript(name: string, { cores, signal }: Plan, ...args: string[]): Promise<Server> {
  return startServer(cores.server(scriptCommand(new URL(name, import.meta.url), ...args)), signal);
}

async function startWebdis(redisPort: number, plan: Plan): Promise<Server> {
  const folder = mkdtempSync(join(tmpdir(), 'tallycache-bench-'));
  const file = join(folder, 'webdis.json');
  const commandFor = (port: number): string[] => {
    const addresses = {
      redis_host: '127.0.0.1',
      redis_port: redisPort,
      http_host: '127.0.0.1',
      http_port: port,
    };
    // One thread for its one core, and no log line for each request.
    const settings = { threads: 1, daemonize: false, verbosity: 0, logfile: '/dev/null' };
    writeFileSync(file, JSON.stringify({ ...addresses, ...settings }));
    return ['webdis', file];
  };
  return startDaemon(commandFor, plan).finally(() => rmSync(folder, { recursive: true }));
}

function webdisTemplateOf(work: Work): Template {
  if (work.operation === 'increment') return keyInPath(work, 'GET /INCR/{key}');
  // The suffix asks for the value as it is, not wrapped in JSON.
  if (work.operation === 'get') return keyInPath(work, 'GET /GET/{key}.txt');
  return keyInPath(work, 'PUT /SET/{key}', VALUE);
}
