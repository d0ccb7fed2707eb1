import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expectStatus, jsonOf } from '../../proof/http.js';
import type { Caller } from './caller.js';

const POLL_MS = 20;
const DEADLINE_MS = 60_000;
const MIN_REQUESTS_BETWEEN_KILLS = 100;

interface Worker {
  id: number;
  requests: number;
  restarts: number;
}

/** Kills workers at random, each time once all of them are at work again. */
export class Killer {
  /** As the service counts them. */
  restarts = 0;
  readonly #caller: Caller;

  constructor(caller: Caller) {
    this.#caller = caller;
  }

  /** Gives up if the load ends first, as it does on a failure. */
  async killOne(load: Promise<unknown>): Promise<void> {
    let isIdle = false;
    void load.then(() => (isIdle = true));
    const before = await this.#readWorkers();
    const due = randomInt(MIN_REQUESTS_BETWEEN_KILLS, 3 * MIN_REQUESTS_BETWEEN_KILLS);
    await this.#until(
      'every worker to serve',
      (workers) =>
        isIdle || workers.every(({ requests }, index) => requests >= before[index].requests + due),
    );
    if (isIdle) return;
    const victim = randomInt(before.length);
    const { id, restarts } = before[victim];
    expectStatus(
      await this.#caller.send({ method: 'POST', path: `/debug/workers/${id}/kill` }),
      204,
    );
    await this.#until(
      `worker ${id} to be replaced`,
      (workers) => workers[victim].restarts > restarts,
    );
  }

  async #until(what: string, holds: (workers: Worker[]) => boolean): Promise<void> {
    const deadlineMs = performance.now() + DEADLINE_MS;
    while (!holds(await this.#readWorkers())) {
      if (performance.now() > deadlineMs) throw new Error(`waited in vain for ${what}`);
      await sleep(POLL_MS);
    }
  }

  async #readWorkers(): Promise<Worker[]> {
    const reply = await this.#caller.send({ method: 'GET', path: '/v1/stats' });
    const workers = jsonOf(reply).workers as Worker[];
    this.restarts = workers.reduce((sum, { restarts }) => sum + restarts, 0);
    return workers;
  }
}
