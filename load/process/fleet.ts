import { randomUUID } from 'node:crypto';
import type { RedisNode } from './redis.js';
import { startServer, type Server } from './server.js';

export interface SharedRedis {
  /** For `--store`. */
  readonly url: string;
  readonly masters: RedisNode[];
}

/** Instances of the service that share a Redis. */
export class Fleet {
  readonly redis: SharedRedis;
  readonly #signal: AbortSignal | undefined;
  readonly #servers: Server[] = [];
  #commands: string[][] = [];

  constructor(redis: SharedRedis, signal?: AbortSignal) {
    this.redis = redis;
    this.#signal = signal;
  }

  /** A killed instance stays listed until it is replaced, as it would in a slow load balancer. */
  get urls(): string[] {
    return this.#servers.map(({ url }) => url);
  }

  /** Call `stop` even if this fails, since some instances may have started. */
  async start(commands: string[][]): Promise<void> {
    // Fleets may share a cluster, so the prefix is what makes the store a fresh one.
    const store = ['--store', this.redis.url, '--store-prefix', `${randomUUID().slice(-8)}:`];
    this.#commands = commands.map((command) => [...command, ...store]);
    await allEnded(this.#commands.map((_, index) => this.#start(index)));
  }

  /** Sends SIGKILL or SIGTERM, and starts another instance on a new port. */
  async replace(index: number, how: 'kill' | 'stop' = 'kill'): Promise<void> {
    await this.#servers[index][how]();
    await this.#start(index);
  }

  stop(): Promise<void> {
    return allEnded(this.#servers.map((server) => server.stop()));
  }

  async #start(index: number): Promise<void> {
    this.#servers[index] = await startServer(this.#commands[index], this.#signal);
  }
}

/** Unlike `Promise.all`, it leaves no task running behind a failure. */
async function allEnded(tasks: Promise<void>[]): Promise<void> {
  await Promise.allSettled(tasks);
  await Promise.all(tasks);
}
