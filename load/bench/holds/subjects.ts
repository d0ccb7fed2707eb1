/** The operations that the benchmark of holds compares, each on a key for each connection. */
import { randomUUID } from 'node:crypto';
import { jsonOf, send } from '../../proof/http.js';
import { cpuSeconds } from '../cpu.js';
import type { Sample } from '../measure.js';
import { repeatCycle, requestBytes } from './connections.js';

const CONNECTIONS = 64;
const OPS_PER_BATCH = 100;
const HOLD = '1h';
const ESTIMATE = 5;

type Args = Record<string, string | number>;
export type Transport = 'single' | 'batch';

export interface Space {
  readonly path: string;
  readonly write: string;
  readonly read: string;
  /** What a read needs too. */
  readonly rule: Args;
  charge(amount: number): Args;
}

/** Its window outlasts a run and is never full, so its usage counts the charges exactly. */
export const LIMITS: Space = {
  path: '/v1/limits',
  write: 'limit.take',
  read: 'limit.peek',
  rule: { limit: 1e12, per: '1d', window: 'fixed' },
  charge: (cost) => ({ cost }),
};

export const COUNTERS: Space = {
  path: '/v1/counters',
  write: 'counter.increment',
  read: 'counter.get',
  rule: {},
  charge: (amount) => ({ by: -amount, min: -1e12 }),
};

/** With `otherHolds`, a hold and its settle beside so many open ones. Otherwise a plain charge. */
export class Subject {
  readonly #server: { url: string; pid: number };
  readonly #space: Space;
  readonly #otherHolds: number | undefined;
  readonly #keys = Array.from({ length: CONNECTIONS }, () => `acme:${randomUUID().slice(-12)}`);
  #charged = 0;

  constructor(server: { url: string; pid: number }, space: Space, otherHolds?: number) {
    this.#server = server;
    this.#space = space;
    this.#otherHolds = otherHolds;
  }

  async openOtherHolds(): Promise<void> {
    const length = this.#otherHolds;
    if (length === undefined) return;
    for (const key of this.#keys) {
      await this.#batch(Array.from({ length }, () => this.#op(key, this.#hold(randomUUID()))));
    }
  }

  /** A hold with its settle counts as one operation. */
  async measure(transport: Transport, seconds: number): Promise<Sample> {
    const { url, pid } = this.#server;
    const steps = this.#steps();
    const repeats = transport === 'batch' ? OPS_PER_BATCH / steps.length : 1;
    const cycles = this.#keys.map((key) => {
      if (transport === 'single') return steps.map((args) => this.#request(key, args));
      const ops = Array.from({ length: repeats }, () => steps.map((args) => this.#op(key, args)));
      return [requestBytes('/v1/batch', JSON.stringify({ ops: ops.flat() }))];
    });

    const [cpuBefore, startMs] = [cpuSeconds(pid), performance.now()];
    const endMs = startMs + seconds * 1000;
    const counts = await Promise.all(cycles.map((it) => repeatCycle(new URL(url), it, endMs)));
    const [cpu, elapsed] = [cpuSeconds(pid) - cpuBefore, (performance.now() - startMs) / 1000];
    const done = repeats * counts.reduce((sum, count) => sum + count);
    this.#charged += done;
    await this.#checkKeys();
    return { perSecond: done / elapsed, cpuNs: (cpu * 1e9) / done, busyCores: cpu / elapsed };
  }

  #steps(): Args[] {
    const charge = this.#space.charge(1);
    if (this.#otherHolds === undefined) return [charge];
    const id = randomUUID();
    return [this.#hold(id), { ...charge, settle: id }];
  }

  #hold(holdId: string): Args {
    return { ...this.#space.charge(ESTIMATE), hold: HOLD, holdId };
  }

  #op(key: string, args: Args): object {
    return { op: this.#space.write, key, ...this.#space.rule, ...args };
  }

  #request(key: string, args: Args): Buffer {
    const pairs = Object.entries({ ...this.#space.rule, ...args }).map((pair) => pair.join('='));
    return requestBytes(`${this.#space.path}/${key}?${pairs.join('&')}`);
  }

  async #checkKeys(): Promise<void> {
    const { read: op, rule } = this.#space;
    let charged = 0;
    for (const result of await this.#batch(this.#keys.map((key) => ({ op, key, ...rule })))) {
      const open = Math.abs(result.held ?? 0) / ESTIMATE;
      if (open !== (this.#otherHolds ?? 0)) throw new Error(`a key has ${open} open holds`);
      charged += result.used ?? -(result.value ?? 0);
    }
    if (charged !== this.#charged) throw new Error(`charged ${charged}, not ${this.#charged}`);
  }

  async #batch(ops: object[]): Promise<Partial<Record<'used' | 'value' | 'held', number>>[]> {
    const request = { method: 'POST', path: '/v1/batch', body: JSON.stringify({ ops }) } as const;
    return jsonOf(await send({ urls: [this.#server.url] }, request)).results as object[];
  }
}
