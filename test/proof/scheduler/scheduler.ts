import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { LogControl } from '../../../src/store/embedded/state/log/log-control.js';
import { createHandle } from '../../../src/store/embedded/state/shared-state.js';
import { checkCrashes } from '../crashes.js';
import { judge } from '../verdict.js';
import { CONTROL_BYTES } from './baton.js';

export const BUILD = new URL('../../../dist/', import.meta.url);

const LOG = { mode: 'sync', hasSinks: true } as const;
const LOG_ROOM_WORDS = 2 ** 30;
const START_MS = 1_800_000_000_000;
/** Only a loop without any atomic step gets this far; the baton ends all others. */
const HANG_MS = 20_000;

/**
 * Runs plans on real threads, one step at a time. A plan has:
 * - `seed`, `hash`, `memoryBytes`, and perhaps `maxEntries`, `idempotencyTtlMs` and `mayEvict`;
 * - `prelude`, calls made `pauseMs` before the race, and `programs`, the calls of each thread;
 * - `schedule`: `switchOdds` for random switches, or `demotions`, the steps at which the running
 *   thread drops to the lowest priority; and `tickOdds`, for the clock;
 * - perhaps a `fault`: `{ kind: 'kill' | 'stall', thread, atStep, replacement }`;
 * - perhaps `noteWords`: writers make pages of the index that soon, and thread 0 may be its merger;
 * - perhaps `isLogged`: the store has a write log, and programs may take cuts and collect.
 */
export class Scheduler {
  private readonly build;
  private readonly pool = [];

  constructor(build = BUILD) {
    this.build = build;
  }

  /** What happened, unjudged. */
  async record(plan) {
    const logged = plan.isLogged && { log: LOG, feedsChanges: true };
    const handle = {
      ...createHandle({ ...plan, ...logged, workers: plan.programs.length }),
      serialStart: 0n,
      startMs: START_MS,
    };
    if (logged) new LogControl(handle.log, handle.threads, Date.now).roomWords.set(LOG_ROOM_WORDS);
    const control = new SharedArrayBuffer(CONTROL_BYTES);
    const latestSnapshot = new SharedArrayBuffer(64);
    // On a busy machine a thread may take long to start, and that is no hang.
    const workers = await Promise.all(
      plan.programs.map((_, thread) => (this.pool[thread] ??= this.start(thread)).ready),
    );
    const hang = new AbortController();
    const timer = setTimeout(() => hang.abort(new Error('A thread hangs')), HANG_MS);
    const reports = await Promise.all(
      workers.map(async (worker) => {
        worker.postMessage({ plan, handle, control, latestSnapshot });
        return (await once(worker, 'message', { signal: hang.signal }))[0];
      }),
    ).finally(() => clearTimeout(timer));

    const reported = (field) => reports.find((report) => report[field])?.[field];
    const interrupted = reported('interrupted');
    return {
      history: reports.flatMap(({ clients }) => clients),
      steps: reports.map(({ steps }) => steps),
      audit: reported('audit'),
      error: reported('error'),
      interrupted,
      wasKilled: interrupted !== undefined && plan.fault.kind === 'kill',
    };
  }

  async check(plan) {
    const run = await this.record(plan);
    if (run.error) throw new Error(`A thread threw ${run.error}`);
    judge(run, plan);
    return { ...run, crashes: plan.isLogged ? checkCrashes(run.history, plan) : 0 };
  }

  async close() {
    await Promise.all(this.pool.map(({ worker }) => worker.terminate()));
  }

  private start(thread) {
    const workerData = { build: this.build.href, thread };
    const worker = new Worker(new URL('actor.js', import.meta.url), { workerData });
    return { worker, ready: once(worker, 'message').then(() => worker) };
  }
}
