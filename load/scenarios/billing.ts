/** Three instances on Redis publish to a flaky webhook, while something keeps going wrong. */
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatCount } from '../format.js';
import type { SharedRedis } from '../process/fleet.js';
import { startRedis, startRedisCluster } from '../process/redis.js';
import { startSentinelGroup } from '../process/sentinels.js';
import { until } from '../process/until.js';
import { Caller, type FailureKind } from '../proof/caller.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import type { Outcome, Scenario, Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { injections, letLoadRun, REQUESTS_PER_INJECTION } from './faults/fault.js';
import { comparePublished, type FlakySink, openWithSink } from './publication/flaky-sink.js';
import { Meter } from './publication/meter.js';

const INSTANCES = 3;
const CLIENTS = 8;
/** Longer than the interval of publication, so that a kill can hit any step of it. */
const MAX_DELAY_MS = 300;

interface Trouble {
  /** What one injection is called in the report. */
  name: string;
  expectedFailures: FailureKind[];
  settings?: object;
  inject(round: number, session: Session, sink: FlakySink): Promise<void>;
}

const KILLS: Trouble = {
  name: 'kills',
  expectedFailures: ['cut off'],
  async inject(_, { fleet }) {
    await sleep(randomInt(MAX_DELAY_MS));
    await fleet.replace(randomInt(INSTANCES));
  },
};

export const billingKills: Scenario = {
  name: 'billing-kills',
  summary: 'three instances on one Redis get SIGKILL; a flaky webhook stays exact',
  requests: injections(2, 20, 100),
  run: async (stage) => prove(stage, await oneRedis(stage), KILLS),
};

export const billingKillsCluster: Scenario = {
  name: 'billing-cluster',
  summary: 'the same on a cluster',
  requests: injections(2, 20, 100),

  async run(stage) {
    const redis = await startRedisCluster();
    stage.defer(() => redis.stop());
    return prove(stage, redis, KILLS);
  },
};

export const rollingRestart: Scenario = {
  name: 'rolling-restart',
  summary: 'each instance gets SIGTERM in turn, while the webhook is down and while it is flaky',
  requests: injections(INSTANCES, 2 * INSTANCES, 10 * INSTANCES),
  run: async (stage) =>
    prove(stage, await oneRedis(stage), {
      name: 'restarts',
      expectedFailures: ['cut off'],
      settings: { shutdownTimeout: '1s' },
      async inject(round, { fleet }, sink) {
        const isDown = Math.floor(round / INSTANCES) % 2 === 0;
        if (isDown && round % INSTANCES === 0) sink.close();
        await fleet.replace(round % INSTANCES, 'stop');
        if (isDown && round % INSTANCES === INSTANCES - 1) await sink.listen();
      },
    }),
};

export const sentinelFailover: Scenario = {
  name: 'sentinel-failover',
  summary: 'Sentinels replace a killed master; with one awaited replica the webhook stays exact',
  requests: injections(1, 2, 10),

  async run(stage) {
    const group = await startSentinelGroup();
    stage.defer(() => group.stop());
    return prove(
      stage,
      { url: group.url, masters: [] },
      {
        name: 'failovers',
        expectedFailures: ['unavailable'],
        settings: { storeWaitReplicas: 1 },
        async inject() {
          const [killed] = await Promise.all([group.master(), sleep(randomInt(MAX_DELAY_MS))]);
          await killed.kill();
          await until('the replica to take over', async () => (await group.master()) !== killed);
          // The new master has no replica to wait for until the old one comes back as one.
          await killed.restart();
          await killed.call('REPLICAOF', '127.0.0.1', (await group.master()).port);
          await group.settled();
        },
      },
    );
  },
};

async function oneRedis(stage: Stage): Promise<SharedRedis> {
  const redis = await startRedis();
  stage.defer(() => redis.stop());
  return { url: redis.url, masters: [redis] };
}

async function prove(stage: Stage, redis: SharedRedis, trouble: Trouble): Promise<Outcome> {
  const layout = { redis, flags: Array<string[]>(INSTANCES).fill([]) };
  const { session, sink } = await openWithSink(stage, trouble.settings ?? {}, layout);
  const caller = new Caller(session, trouble.expectedFailures);
  const meter = new Meter(caller, true);
  let rounds = 0;
  const progress = (): number => rounds * REQUESTS_PER_INJECTION;
  const jobGroup = JobGroup.untilTotal(session.observer, progress, stage.requests);
  const inject: Job = async () => {
    await letLoadRun(caller, jobGroup, CLIENTS * INSTANCES);
    await trouble.inject(rounds, session, sink);
    rounds++;
  };
  await jobGroup.run([...Array<Job>(CLIENTS).fill(() => meter.sendBatch()), inject]);
  const measurement = await session.measurementAfterRestarts(caller.traffic());

  const compare = (): ReturnType<typeof comparePublished> =>
    comparePublished(meter.totals, sink.totals);
  // If it never does, the comparison says which keys are wrong.
  await until('the webhook to catch up', () => compare().problems.length === 0).catch(() => {});
  await session.stopService();
  const { lost, problems } = compare();
  const wrong = `${formatCount(problems.length)} of ${formatCount(meter.totals.size)} keys wrong`;
  return {
    measurement,
    acknowledged: meter.increments,
    lost,
    problems: [...sink.problems, ...problems, ...caller.reportKills(rounds).problems],
    notes: [
      `${rounds} ${trouble.name}, ${caller.describeResends()}`,
      `${sink.describe()}; ${wrong}`,
    ],
  };
}
