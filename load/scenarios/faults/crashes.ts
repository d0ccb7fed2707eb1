import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../process/until.js';
import type { Caller } from '../../proof/caller.js';
import type { JobGroup } from '../../proof/job-group.js';
import type { Session } from '../../proof/session.js';
import { readWorkerCounts } from '../../proof/workers.js';
import { type Fault, letLoadRun } from './fault.js';
import { WorkerKills } from './kills.js';

const MIN_REQUESTS_OF_A_WORKER = 20;
/** Longer than the intervals of saves and of publication, so that a kill can hit any step of them. */
const MAX_DELAY_MS = 300;
const CRASHES_PER_KILLED_START = 5;

/** Sends SIGKILL to the whole process at a random moment, and starts it again. */
export class Crashes implements Fault {
  static readonly expectedFailures = ['cut off'] as const;
  /** How many workers were serving at the last kill. */
  workers = 0;
  kills = 0;
  readonly #session: Session;
  readonly #caller: Caller;
  #killedStarts = 0;
  #lastStartMs = 0;

  constructor(session: Session, caller: Caller) {
    this.#session = session;
    this.#caller = caller;
  }

  async inject(jobGroup: JobGroup): Promise<void> {
    const { instance } = this.#session;
    await until('every worker to serve', async () => {
      const served = [...(await readWorkerCounts(instance)).values()];
      this.workers = served.length;
      return jobGroup.isEnding || served.every((count) => count >= MIN_REQUESTS_OF_A_WORKER);
    });
    await sleep(randomInt(MAX_DELAY_MS));
    if (jobGroup.isEnding) return;
    if (this.kills % CRASHES_PER_KILLED_START === 1) {
      // The first part of a start only loads code.
      await instance.crash(Math.round(this.#lastStartMs * (0.3 + 0.7 * Math.random())));
      this.#killedStarts++;
    } else {
      const startMs = performance.now();
      await instance.crash();
      this.#lastStartMs = performance.now() - startMs;
    }
    this.kills++;
  }

  report(): ReturnType<Fault['report']> {
    const { note, problems } = this.#caller.reportKills(this.kills);
    return { note: `${note}; ${this.#killedStarts} more kills during start-up`, problems };
  }
}

/** Kills a worker and the whole process in turn. */
export class KillsAndCrashes implements Fault {
  static readonly expectedFailures = ['cut off'] as const;
  readonly #session: Session;
  readonly #caller: Caller;
  readonly #crashes: Crashes;
  #workerKills = 0;

  constructor(session: Session, caller: Caller) {
    this.#session = session;
    this.#caller = caller;
    this.#crashes = new Crashes(session, caller);
  }

  async inject(jobGroup: JobGroup): Promise<void> {
    if (this.#workerKills === this.#crashes.kills) {
      // A new one each time, since a crash changes the service's port.
      await new WorkerKills(this.#session, this.#caller).inject(jobGroup);
      this.#workerKills++;
    } else {
      await this.#crashes.inject(jobGroup);
      await letLoadRun(this.#caller, jobGroup);
    }
  }

  report(): ReturnType<Fault['report']> {
    const { note, problems } = this.#crashes.report();
    return { note: `${this.#workerKills} kills of a worker; of the process, ${note}`, problems };
  }
}
