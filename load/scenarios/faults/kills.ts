import { randomInt } from 'node:crypto';
import type { Fleet } from '../../process/fleet.js';
import { until } from '../../process/until.js';
import type { Caller } from '../../proof/caller.js';
import { expectStatus, jsonOf } from '../../proof/http.js';
import type { JobGroup } from '../../proof/job-group.js';
import type { Session } from '../../proof/session.js';
import { type Fault, letLoadRun } from './fault.js';

const MIN_REQUESTS_BETWEEN_KILLS = 100;

interface Worker {
  id: number;
  requests: number;
  restarts: number;
}

/** Kills the first instance's workers at random, each time once all of them are at work again. */
export class WorkerKills implements Fault {
  static readonly expectedFailures = ['cut off'] as const;
  readonly #url: string;
  readonly #caller: Caller;
  /** As the service counts them. */
  #restarts = 0;

  constructor(session: Session, caller: Caller) {
    this.#url = session.urls[0];
    this.#caller = caller;
  }

  async inject(jobGroup: JobGroup): Promise<void> {
    const before = await this.#readWorkers();
    const due = randomInt(MIN_REQUESTS_BETWEEN_KILLS, 3 * MIN_REQUESTS_BETWEEN_KILLS);
    await until('every worker to serve', async () => {
      if (jobGroup.isEnding) return true;
      const workers = await this.#readWorkers();
      return workers.every(({ requests }, index) => requests >= before[index].requests + due);
    });
    if (jobGroup.isEnding) return;
    const victim = randomInt(before.length);
    const { id, restarts } = before[victim];
    const path = `/debug/workers/${id}/kill`;
    expectStatus(await this.#caller.send({ method: 'POST', path }, this.#url), 204);
    await until(`worker ${id} to be replaced`, async () => {
      return (await this.#readWorkers())[victim].restarts > restarts;
    });
  }

  report(): ReturnType<Fault['report']> {
    return this.#caller.reportKills(this.#restarts);
  }

  async #readWorkers(): Promise<Worker[]> {
    const reply = await this.#caller.send({ method: 'GET', path: '/v1/stats' }, this.#url);
    const workers = jsonOf(reply).workers as Worker[];
    this.#restarts = workers.reduce((sum, { restarts }) => sum + restarts, 0);
    return workers;
  }
}

/** Kills the second instance with SIGKILL and starts another, while the first carries the load. */
export class InstanceKills implements Fault {
  static readonly expectedFailures = ['cut off'] as const;
  readonly #fleet: Fleet;
  readonly #caller: Caller;
  #kills = 0;

  constructor(session: Session, caller: Caller) {
    this.#fleet = session.fleet;
    this.#caller = caller;
  }

  async inject(jobGroup: JobGroup): Promise<void> {
    await letLoadRun(this.#caller, jobGroup);
    if (jobGroup.isEnding) return;
    await this.#fleet.replace(1);
    this.#kills++;
    await letLoadRun(this.#caller, jobGroup);
  }

  report(): ReturnType<Fault['report']> {
    return this.#caller.reportKills(this.#kills);
  }
}
