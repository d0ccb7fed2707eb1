/** The service as the benchmark of keys in order drives it: over HTTP, one request at a time. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type Server, startServer } from '../../process/server.js';
import { serveCommand } from '../../process/tallycache.js';
import { jsonOf, type Request, send } from '../../proof/http.js';
import type { Plan } from '../work.js';

export const PERIOD = 'usage:2030-01:';
const KEYS_PER_REQUEST = 1000;
const PROBED_KEYS = 100;
const INDEX_DEADLINE_MS = 180_000;
const POLL_MS = 20;
const REST_MS = 500;

export interface Setup extends Pick<Plan, 'rounds' | 'cores' | 'signal'> {
  /** Another built checkout. */
  readonly baseline: string | undefined;
  /** Scales a number of keys to the size of the run. */
  readonly scaled: (keys: number) => number;
  /** Has a server ended with the part of the run that started it. */
  readonly defer: (stop: () => Promise<void>) => void;
}

export function customerPrefix(customer: number): string {
  return `${PERIOD}cust${String(customer).padStart(6, '0')}:`;
}

export function usageKey(customer: number, model: number): string {
  return `${customerPrefix(customer)}model${model}`;
}

/** The keys numbered from `from` up to `to`, as many at a time as one request takes. */
export function* requestsOfKeys(
  from: number,
  to: number,
  keyAt: (at: number) => string,
): Generator<string[], void> {
  for (let first = from; first < to; first += KEYS_PER_REQUEST) {
    const length = Math.min(KEYS_PER_REQUEST, to - first);
    yield Array.from({ length }, (_, at) => keyAt(first + at));
  }
}

export class Service {
  readonly #server: Server;
  readonly #signal: AbortSignal;

  private constructor(server: Server, signal: AbortSignal) {
    this.#server = server;
    this.#signal = signal;
  }

  static async start(setup: Setup, flags: string[], checkout?: string): Promise<Service> {
    const command = setup.cores.server([...serveCommand(1, checkout), ...flags]);
    const server = await startServer(command, setup.signal);
    setup.defer(() => server.kill());
    return new Service(server, setup.signal);
  }

  get pid(): number {
    return this.#server.pid;
  }

  kill(): Promise<void> {
    return this.#server.kill();
  }

  async ask<T>(method: Request['method'], path: string, body?: string): Promise<T> {
    this.#signal.throwIfAborted();
    return jsonOf(await send({ urls: [this.#server.url] }, { method, path, body })) as T;
  }

  stats(): Promise<{ counters: number; entries: number; memory: { usedBytes: number } }> {
    return this.ask('GET', '/v1/stats');
  }

  async count(batches: Iterable<string[]>): Promise<void> {
    for (const keys of batches) await this.ask('POST', '/v1/counters', keys.join('\n'));
  }

  async list(space: string, prefix: string): Promise<string[]> {
    const path = `/v1/${space}?prefix=${prefix}&limit=${PROBED_KEYS}`;
    return (await this.ask<{ items: { key: string }[] }>('GET', path)).items.map(({ key }) => key);
  }

  /** A listing that asks for no order is sorted only if the index served it. A walk goes by hash. */
  async usesIndex(space: string): Promise<boolean> {
    const keys = await this.list(space, PERIOD);
    if (keys.length < PROBED_KEYS) throw new Error('too few keys to tell whether they are sorted');
    return keys.every((key, at) => at === 0 || keys[at - 1] < key);
  }

  /** Sends the query that starts the index, and gives the seconds until it is in use. */
  async buildIndex(space: string): Promise<number> {
    const startMs = performance.now();
    while (!(await this.usesIndex(space))) {
      if (performance.now() - startMs > INDEX_DEADLINE_MS) throw new Error('no index was built');
      await sleep(POLL_MS);
    }
    return (performance.now() - startMs) / 1000;
  }

  /** Waits until work in the background no longer changes the heap's use, and gives that in bytes. */
  async settle(): Promise<number> {
    const deadlineMs = performance.now() + INDEX_DEADLINE_MS;
    for (let before = -1; performance.now() < deadlineMs; await sleep(REST_MS)) {
      const { usedBytes } = (await this.stats()).memory;
      if (usedBytes === before) return usedBytes;
      before = usedBytes;
    }
    throw new Error("the heap's use did not settle");
  }
}
