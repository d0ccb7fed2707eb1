/** The service and Redis, as servers that keep counters in a save from one start to the next. */
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { redisVersion, startRedis } from '../../process/redis.js';
import { startServer, type Server } from '../../process/server.js';
import { serveCommand } from '../../process/tallycache.js';
import { jsonOf, send } from '../../proof/http.js';
import type { Cores } from '../cpu.js';
import { newDataFolder, SAVE_FILE } from '../data-folder.js';
import { keyBatches } from '../work.js';
import { memoryFlags } from './tallycache.js';

/** A slow start or save is a result to report, so only a hang is cut short. */
const DEADLINE_MS = 600_000;

interface Setup {
  readonly keys: number;
  readonly cores: Cores;
  readonly signal: AbortSignal;
  readonly workers: number;
}

/** It is running and empty at first. */
export interface SavingPeer {
  readonly name: string;
  /** None for a peer that stops without a save. */
  readonly saveFile?: string;
  /** Sets each counter to the number in its key. */
  fill(): Promise<void>;
  checkValues?(): Promise<void>;
  countKeys(): Promise<number>;
  saveAndExit(): Promise<void>;
  /** Resolves once it has loaded the save and takes requests. */
  start(): Promise<void>;
  /** Kills it if it is running, and removes its files. */
  discard(): Promise<void>;
}

function numberIn(key: string): number {
  return Number(key.slice(key.indexOf(':') + 1));
}

export async function savingTallycache(
  { keys, cores, signal, workers }: Setup,
  saves: boolean,
): Promise<SavingPeer> {
  const flags = saves ? [] : ['--no-save-on-stop'];
  const serve = [...serveCommand(workers), ...memoryFlags(keys), ...flags];
  const folder = newDataFolder();
  const start = (): Promise<Server> =>
    startServer(cores.server([...serve, '--data-dir', folder.path]), signal, DEADLINE_MS);
  let server = await start().catch((error: unknown) => {
    folder.remove();
    throw error;
  });

  /** Both a set and a get answer with the counter's value. */
  async function forEveryCounter(opFor: (key: string) => object): Promise<void> {
    for (const batch of keyBatches('counters', keys)) {
      signal.throwIfAborted();
      const body = JSON.stringify({ ops: batch.map(opFor) });
      const reply = await send({ urls: [server.url] }, { method: 'POST', path: '/v1/batch', body });
      const results = jsonOf(reply).results as { value?: number }[];
      const wrong = batch.findIndex((key, at) => results[at].value !== numberIn(key));
      if (wrong !== -1) throw new Error(`${batch[wrong]}: got ${JSON.stringify(results[wrong])}`);
    }
  }

  return {
    name: ['tallycache', ...flags].join(' '),
    saveFile: saves ? join(folder.path, SAVE_FILE) : undefined,
    fill: () => forEveryCounter((key) => ({ op: 'counter.set', key, value: numberIn(key) })),
    checkValues: () => forEveryCounter((key) => ({ op: 'counter.get', key })),
    async countKeys() {
      const reply = await send({ urls: [server.url] }, { method: 'GET', path: '/v1/stats' });
      return Number(jsonOf(reply).counters);
    },
    saveAndExit: () => server.stop(),
    start: async () => void (server = await start()),
    discard: () => server.kill().then(() => folder.remove()),
  };
}

export async function savingRedis({ keys, cores, signal }: Setup): Promise<SavingPeer> {
  // With any rule for saving, Redis also saves on SIGTERM. This one does not come due in a run.
  const args = ['--save', '86400 1'];
  const server = await startRedis({ wrap: cores.server, args, deadlineMs: DEADLINE_MS });
  return {
    name: redisVersion(),
    saveFile: join(server.folder, 'dump.rdb'),
    async fill() {
      const client = new Redis({ host: '127.0.0.1', port: server.port, retryStrategy: () => null });
      try {
        for (const batch of keyBatches('counters', keys)) {
          signal.throwIfAborted();
          await client.mset(batch.flatMap((key) => [key, numberIn(key)]));
        }
      } finally {
        client.disconnect();
      }
    },
    countKeys: async () => Number(await server.call('DBSIZE')),
    saveAndExit: () => server.shutDown(),
    start: () => server.restart(),
    discard: () => server.stop(),
  };
}
