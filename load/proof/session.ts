import { randomUUID } from 'node:crypto';
import { Fleet } from '../process/fleet.js';
import { Instance } from '../process/instance.js';
import type { Ledger } from './audit.js';
import { drive, type Load, type Observer, type Traffic } from './drive.js';
import {
  isCount,
  jsonOf,
  type Reply,
  type Request,
  send,
  type Target,
  unexpected,
} from './http.js';
import { auditWorkers, readWorkerCounts } from './workers.js';

const OPS_PER_BATCH = 1000;
const BATCH: Request = {
  method: 'POST',
  path: '/v1/batch',
  headers: { 'content-type': 'application/json' },
};

interface Op {
  readonly op: string;
  readonly key: string;
}

export interface Measurement extends Traffic {
  /** How many workers shared the load. */
  readonly workers: number;
  readonly problems: string[];
}

/** One scenario's use of a service. It hands out keys that nobody else has, and remembers them. */
export class Session {
  readonly prefix = `tallycache-load:${randomUUID().slice(-12)}:`;
  readonly observer: Observer;
  readonly mayHaveOneWorker: boolean;
  readonly #target: Target;
  readonly #stop: (() => Promise<void>) | undefined;
  readonly #deletes: Op[] = [];
  #sent = 0;

  constructor(
    target: Target,
    observer: Observer,
    stop?: () => Promise<void>,
    mayHaveOneWorker = false,
  ) {
    this.mayHaveOneWorker = mayHaveOneWorker;
    this.#stop = stop;
    this.#target = target;
    this.observer = observer;
  }

  get urls(): string[] {
    return this.#target.urls;
  }

  get fleet(): Fleet {
    if (this.#target instanceof Fleet) return this.#target;
    throw new Error('this scenario needs --cluster');
  }

  get instance(): Instance {
    if (this.#target instanceof Instance) return this.#target;
    throw new Error('this scenario needs one instance of its own');
  }

  /** An empty ledger for a counter that does not exist yet. Its key starts with `prefix + group`. */
  newCounter(group = ''): Ledger {
    return { key: this.#newKey('counter.delete', group), replies: [], totals: [] };
  }

  newCounters(length: number): Ledger[] {
    return Array.from({ length }, () => this.newCounter());
  }

  /** An empty ledger for a limit, whose replies say how much is used. */
  newLimit(group = ''): Ledger {
    return { key: this.#newKey('limit.reset', group), replies: [], totals: [] };
  }

  newCacheKey(): string {
    return this.#newKey('cache.delete');
  }

  /** Without a `url`, the instances take turns. */
  async send(request: Request, url?: string): Promise<Reply> {
    if (this.#target instanceof Instance) await this.#target.ready;
    return send(this.#target, request, url ?? this.urls[this.#sent++ % this.urls.length]);
  }

  drive(load: Load): Promise<Measurement> {
    return this.measure((observer) => drive(this.#target, load, observer));
  }

  /** Runs a load, and checks that several workers served it. A client may send many calls in one request. */
  async measure(
    run: (observer: Observer) => Promise<Traffic>,
    mostCallsPerRequest = 1,
  ): Promise<Measurement> {
    const before = await readWorkerCounts(this.#target);
    const traffic = await run(this.observer);
    const after = await readWorkerCounts(this.#target);
    const { serving, problems } = auditWorkers(
      before,
      after,
      traffic.requests / mostCallsPerRequest,
      this.mayHaveOneWorker,
    );
    return { ...traffic, workers: serving, problems };
  }

  /** A restart resets the workers' counts, so this counts the workers that have served since. */
  async measurementAfterRestarts(traffic: Traffic): Promise<Measurement> {
    const { serving } = auditWorkers(new Map(), await readWorkerCounts(this.#target), 1);
    return { ...traffic, workers: serving, problems: [] };
  }

  /** Adds each counter's present value to its totals. An absent counter stands at 0. */
  async readTotals(ledgers: Ledger[]): Promise<void> {
    const values = await this.#batch(ledgers.map(({ key }) => ({ op: 'counter.get', key })));
    for (const [index, { key, totals }] of ledgers.entries()) {
      const value = values[index];
      if (!isCount(value)) throw new Error(`${key} holds ${JSON.stringify(value)}, not a count`);
      totals.push(value);
    }
  }

  /** Sends SIGTERM, and waits for a clean exit. */
  async stopService(): Promise<void> {
    if (!this.#stop) throw new Error('only a service that the proof started can be stopped');
    await this.#stop();
  }

  async deleteKeys(): Promise<void> {
    try {
      // On every URL, in case they turn out not to share their state.
      for (const url of this.#target.urls) await this.#batch(this.#deletes, url);
    } catch (cause) {
      throw new Error(`could not delete the keys that start with ${this.prefix}`, { cause });
    }
  }

  #newKey(deleteOp: string, group = ''): string {
    const key = `${this.prefix}${group}${this.#deletes.length}`;
    this.#deletes.push({ op: deleteOp, key });
    return key;
  }

  /** The `value` of each op's result, or 0 where the key is absent. */
  async #batch(allOps: Op[], url?: string): Promise<unknown[]> {
    const values: unknown[] = [];
    for (let start = 0; start < allOps.length; start += OPS_PER_BATCH) {
      const ops = allOps.slice(start, start + OPS_PER_BATCH);
      const reply = await send(this.#target, { ...BATCH, body: JSON.stringify({ ops }) }, url);
      const { results } = jsonOf(reply);
      if (!Array.isArray(results) || results.length !== ops.length) {
        throw unexpected(reply, `${ops.length} batch results`);
      }
      for (const { status, value } of results as { status: number; value?: unknown }[]) {
        if (![200, 204, 404].includes(status)) throw new Error(`a batch op answered ${status}`);
        values.push(status === 404 ? 0 : value);
      }
    }
    return values;
  }
}
