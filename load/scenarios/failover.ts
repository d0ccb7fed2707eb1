import { formatCount } from '../format.js';
import { type RedisCluster, type RedisNode, startRedisCluster } from '../process/redis.js';
import { until } from '../process/until.js';
import { audit, type Audit } from '../proof/audit.js';
import { Caller } from '../proof/caller.js';
import { jsonOf } from '../proof/http.js';
import { JobGroup } from '../proof/job-group.js';
import type { Outcome, Scenario, Stage } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { Writers } from './failover/writers.js';
import { letLoadRun } from './faults/fault.js';

const HELD_UP_INCREMENTS = 100;
const REQUESTS = { full: 5000, quick: 500 };

export const failover: Scenario = {
  name: 'failover',
  summary: 'a master is killed; the instance that waits for a replica loses nothing',
  requests: REQUESTS,
  run: (stage) => withReplicas(stage, false),
};

export const laggingFailover: Scenario = {
  name: 'lagging-failover',
  summary: 'the same with replication held up; the instance that does not wait must lose',
  requests: REQUESTS,
  run: (stage) => withReplicas(stage, true),
};

async function withReplicas(stage: Stage, isLagging: boolean): Promise<Outcome> {
  const redis = await startRedisCluster({ replicas: true });
  stage.defer(() => redis.stop());
  // One kill then hits both ways of acknowledging, under the same conditions.
  const session = await stage.open([], { redis, flags: [[], ['--store-wait-replicas', '1']] });
  return prove(session, redis, stage.requests, isLagging);
}

async function prove(
  session: Session,
  redis: RedisCluster,
  requests: number,
  isLagging: boolean,
): Promise<Outcome> {
  const caller = new Caller(session, ['unavailable']);
  const [master, replica] = [redis.masters[0], redis.replicas[0]];
  const [notWaiting, waiting] = [
    await Writers.open(session, caller, session.urls[0], master),
    await Writers.open(session, caller, session.urls[1], master),
  ];

  let promotionMs = 0;
  let recoveryMs = 0;
  async function killMaster(jobGroup: JobGroup): Promise<void> {
    const wait = (what: string, holds: () => boolean): Promise<void> =>
      until(what, () => jobGroup.isEnding || holds());
    await wait('the load to build up', () => caller.replies >= requests);
    if (isLagging) {
      const { failedAttempts } = caller;
      await holdUpReplication(master, replica);
      // The resend finds its record on the master, and still must not be acknowledged.
      await wait('a write that no replica confirms', () => caller.failedAttempts > failedAttempts);
      const due = notWaiting.onKilledMaster.replies.length + HELD_UP_INCREMENTS;
      await wait(
        'increments that no replica has',
        () => notWaiting.onKilledMaster.replies.length >= due,
      );
    }
    await master.kill();
    const killedMs = performance.now();
    for (const writers of [notWaiting, waiting]) writers.noteKill(killedMs);
    await awaitPromotion(replica);
    promotionMs = performance.now() - killedMs;
    // The new master has no replica to wait for until the old one comes back as one.
    await master.restart();
    await wait('service to resume', () =>
      [notWaiting, waiting].every((it) => it.outageMs !== undefined),
    );
    for (const url of session.urls) await awaitRecovery(session, url);
    recoveryMs = performance.now() - killedMs;
    await letLoadRun(caller, jobGroup);
  }

  const measurement = await session.measure(async (observer) => {
    const progress = (): void =>
      observer.onProgress?.(Math.min(caller.replies, requests), requests);
    let isOver = false;
    const jobGroup = new JobGroup(observer, () => isOver, progress);
    const inject = (): Promise<void> => killMaster(jobGroup).then(() => void (isOver = true));
    await jobGroup.run([...notWaiting.jobs(), ...waiting.jobs(), inject]);
    return caller.traffic();
  });

  await session.readTotals([
    notWaiting.onKilledMaster,
    notWaiting.onOtherMaster,
    waiting.onKilledMaster,
    waiting.onOtherMaster,
  ]);
  const describe = ({ onKilledMaster, outageMs = NaN }: Writers): string => {
    const [lost, all] = [audit([onKilledMaster]).lost, onKilledMaster.replies.length].map(
      formatCount,
    );
    return `lost ${lost} of ${all} on that master, resumed after ${seconds(outageMs)}`;
  };
  const notes = [
    `the replica took over after ${seconds(promotionMs)}, and every worker knew by ${seconds(recoveryMs)}`,
    caller.describeResends(),
    `waiting for a replica: ${describe(waiting)}`,
    `not waiting (left out of the verdict): ${describe(notWaiting)}`,
  ];
  return { measurement, notes, ...judgeFailover(notWaiting, waiting, isLagging) };
}

/**
 * Cuts the link, and gives the replica a password that fails when it reconnects. Pausing its
 * process would not do: its socket would still take the writes, to be applied on waking.
 */
async function holdUpReplication(master: RedisNode, replica: RedisNode): Promise<void> {
  await replica.call('CONFIG', 'SET', 'masterauth', 'held-up');
  await master.call('CLIENT', 'KILL', 'TYPE', 'replica');
}

function awaitPromotion(replica: RedisNode): Promise<void> {
  return until('the replica to take over', async () => {
    return ((await replica.call('ROLE')) as unknown[])[0] === 'master';
  });
}

/** Each worker reads the layout for itself, and its stats answer 503 until it has, though writes work. */
function awaitRecovery(session: Session, url: string): Promise<void> {
  const recovered = new Set<unknown>();
  return until('every worker to see the cluster whole', async () => {
    const headers = { connection: 'close' };
    const reply = await session.send({ method: 'GET', path: '/v1/stats', headers }, url);
    if (reply.status === 503) return false;
    const { workerId, workers } = jsonOf(reply);
    return recovered.add(workerId).size === (workers as unknown[]).length;
  });
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}

type Counters = Pick<Writers, 'onKilledMaster' | 'onOtherMaster'>;

/** Only what the instance that waits for no replica wrote to the killed master may be lost. */
export function judgeFailover(notWaiting: Counters, waiting: Counters, isLagging: boolean): Audit {
  const found = audit([waiting.onKilledMaster, waiting.onOtherMaster, notWaiting.onOtherMaster]);
  const risked = audit([notWaiting.onKilledMaster]);
  // A loss is excused, and so are the replies that it makes come twice. A surplus is not.
  if (risked.lost === 0) found.problems.push(...risked.problems);
  if (isLagging && risked.lost === 0) {
    found.problems.push('the check found no lost increment where there must be some');
  }
  return found;
}
