import { randomUUID } from 'node:crypto';
import type { RedisCluster } from './redis.js';
import { startServer, type Server } from './server.js';

/** Instances of the service that share a Redis cluster. */
export class Fleet {
  readonly redis: RedisCluster;
  readonly #signal: AbortSignal | undefined;
  readonly #servers: Server[] = [];
  #commands: string[][] = [];

  constructor(redis: RedisCluster, signal?: AbortSignal) {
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

  /** Sends SIGKILL, and starts another instance on a new port. */
  async replace(index: number): Promise<void> {
    await this.#servers[index].kill();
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
