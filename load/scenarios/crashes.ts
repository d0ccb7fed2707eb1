import { randomInt } from 'node:crypto';
import { formatCount } from '../format.js';
import { audit } from '../proof/audit.js';
import { Caller } from '../proof/caller.js';
import { type Job, JobGroup } from '../proof/job-group.js';
import { judgeControl, type Outcome, type Scenario, type Stage } from '../proof/scenario.js';
import { Accounts, incrementOnce } from './bank/accounts.js';
import { Crashes } from './faults/crashes.js';
import { injections, REQUESTS_PER_INJECTION } from './faults/fault.js';
import { comparePublished, openWithSink } from './publication/flaky-sink.js';
import { Meter } from './publication/meter.js';

const COUNTERS = 4;
const CLIENTS_OF_EACH_KIND = 16;

export const crashes: Scenario = {
  name: 'crashes',
  summary: 'keyed transfers and a flaky webhook in sync, while the process gets SIGKILL',
  requests: injections(3, 10, 200),
  run: (stage) => runCrashes(stage, 'sync'),
};

export const crashControl: Scenario = {
  name: 'crash-control',
  summary: 'the same in periodic, which has no log; the check must find lost writes',
  requests: injections(3, 3, 3),
  isControl: true,
  run: async (stage) => judgeControl(await runCrashes(stage, 'periodic'), 'write'),
};

async function runCrashes(stage: Stage, durability: 'sync' | 'periodic'): Promise<Outcome> {
  const { session, sink } = await openWithSink(stage, { durability, saveInterval: '250ms' });
  const caller = new Caller(session, Crashes.expectedFailures);
  const fault = new Crashes(session, caller);
  const accounts = new Accounts(session, caller);
  const meter = new Meter(caller, true);
  const counters = session.newCounters(COUNTERS);
  const wrongReplays: string[] = [];
  await accounts.open();

  const { observer } = session;
  const progress = (): number => fault.kills * REQUESTS_PER_INJECTION;
  const jobGroup = JobGroup.untilTotal(observer, progress, stage.requests);
  const many = (job: Job): Job[] => Array<Job>(CLIENTS_OF_EACH_KIND).fill(job);
  await jobGroup.run([
    ...many(() => accounts.transfer()),
    ...many(() => incrementOnce(caller, counters[randomInt(COUNTERS)], wrongReplays)),
    () => accounts.sumBatch(),
    () => meter.sendBatch(),
    () => fault.inject(jobGroup),
  ]);
  // A restart resets the workers' counts, so it is each kill that waits for all of them to serve.
  const measurement = { ...caller.traffic(), workers: fault.workers, problems: [] };

  await accounts.checkBalances();
  await session.readTotals(counters);
  await session.stopService();
  const stored = audit(counters);
  const increments = counters.map(({ key, replies }) => [key, replies.length] as const);
  const due = new Map([...increments, ...accounts.changes(), ...meter.totals]);
  const published = comparePublished(due, sink.totals);
  const faults = fault.report();
  return {
    measurement,
    acknowledged: stored.acknowledged + 2 * accounts.transfers + meter.increments,
    lost: stored.lost + published.lost,
    problems: [
      ...[stored, accounts, sink, published, faults].flatMap(({ problems }) => problems),
      ...wrongReplays,
      ...(accounts.transfers === 0 ? ['every transfer was refused'] : []),
    ],
    notes: [
      faults.note,
      `${formatCount(accounts.transfers)} transfers, ${formatCount(accounts.sums)} sums`,
      `${sink.describe()}; ${formatCount(published.problems.length)} of ${formatCount(due.size)} keys published wrongly`,
    ],
  };
}
