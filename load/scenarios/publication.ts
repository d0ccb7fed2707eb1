import { until } from '../process/until.js';
import { Caller } from '../proof/caller.js';
import { jsonOf } from '../proof/http.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import type { Outcome, Scenario, Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { WorkerKills } from './faults/kills.js';
import { comparePublished, type FlakySink, openWithSink } from './publication/flaky-sink.js';
import { INCREMENTS_PER_REQUEST, Meter } from './publication/meter.js';

const CLIENTS = 16;
const MILLION = 1_000_000 / INCREMENTS_PER_REQUEST;

export const publication: Scenario = {
  name: 'publication',
  summary: 'a webhook that fails and stalls gets every increment exactly once',
  requests: { full: MILLION, quick: 1000 },
  run: (stage) => withFlakySink(stage, false),
};

export const publicationKills: Scenario = {
  name: 'publication-kills',
  summary: 'the same, with keyed increments resent while workers are killed',
  requests: { full: MILLION / 10, quick: 1000, soak: MILLION },
  run: (stage) => withFlakySink(stage, true),
};

async function withFlakySink(stage: Stage, faultInjection: boolean): Promise<Outcome> {
  // Room for an idempotency record of every increment.
  const settings = faultInjection ? { faultInjection, memory: '1gb' } : {};
  const { session, sink } = await openWithSink(stage, settings);
  return prove(session, sink, stage.requests, faultInjection);
}

async function prove(
  session: Session,
  sink: FlakySink,
  requests: number,
  kills: boolean,
): Promise<Outcome> {
  const caller = new Caller(session, kills ? WorkerKills.expectedFailures : []);
  const meter = new Meter(caller, kills);
  const killer = new WorkerKills(session, caller);

  const measurement = await session.measure(async (observer) => {
    const sent = (): number => Math.min(meter.increments / INCREMENTS_PER_REQUEST, requests);
    // A run with kills proves nothing until one of them has cut a request off.
    const isDone = (): boolean => sent() >= requests && (!kills || caller.resent > 0);
    const jobGroup = new JobGroup(observer, isDone, () => observer.onProgress?.(sent(), requests));
    const jobs = Array<Job>(CLIENTS).fill(() => meter.sendBatch());
    await jobGroup.run(kills ? [...jobs, () => killer.inject(jobGroup)] : jobs);
    return caller.traffic();
  });
  await until('every instance to publish', async () => {
    const haveAll = await haveAllPublished(session);
    // Also so that the last flush has something to do.
    await meter.sendBatch();
    return haveAll;
  });
  await session.stopService();

  const { lost, problems } = comparePublished(meter.totals, sink.totals);
  const notes = [sink.describe()];
  if (kills) notes.push(killer.report().note);
  return {
    measurement,
    notes,
    acknowledged: meter.increments,
    lost,
    problems: [...sink.problems, ...problems],
  };
}

/** An instance that pushed nothing could not have pushed an increment twice. */
async function haveAllPublished(session: Session): Promise<boolean> {
  for (const url of session.urls) {
    const { sinks } = jsonOf(await session.send({ method: 'GET', path: '/v1/stats' }, url));
    if ((sinks as { status: string }[])[0].status === 'unused') return false;
  }
  return true;
}
