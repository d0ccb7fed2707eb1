import { formatCount } from '../format.js';
import { audit } from '../proof/audit.js';
import { Caller } from '../proof/caller.js';
import { CONNECTIONS } from '../proof/drive.js';
import type { Job } from '../proof/job-group.js';
import type { Outcome, Scenario } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { type FaultKind, injections, runWithFault } from './faults/fault.js';
import { InstanceKills, WorkerKills } from './faults/kills.js';
import { LIMIT, newRound, type Round, ROUND_KINDS } from './limits/rounds.js';

const ATTEMPTS_PER_ROUND = 2 * LIMIT;

export const limits: Scenario = {
  name: 'limits',
  summary: `of ${ATTEMPTS_PER_ROUND} racing takes or atomic batches with limit=${LIMIT}, exactly ${LIMIT} pass`,
  requests: { full: 15_000, quick: 3000, soak: 40_000 },
  run: async (stage) => runRounds(await stage.open(), stage.requests),
};

export const limitsKills: Scenario = {
  name: 'limits-kills',
  summary: 'the same, resent while workers are killed',
  requests: injections(3, 10, 100),
  run: async (stage) =>
    runRounds(await stage.open(['--fault-injection']), stage.requests, WorkerKills),
};

export const limitsInstance: Scenario = {
  name: 'limits-instance',
  summary: 'racing takes and atomic batches, resent while an instance gets SIGKILL',
  requests: injections(1, 5, 30),
  run: async (stage) => runRounds(await stage.open(), stage.requests, InstanceKills),
};

/** A limit is used up only once, so the race is rerun on one key after another. */
async function runRounds(session: Session, requests: number, Fault?: FaultKind): Promise<Outcome> {
  const caller = new Caller(session, Fault?.expectedFailures);
  const fault = Fault && new Fault(session, caller);
  const rounds: Round[] = [];
  let attempts = 0;
  const attempt: Job = () => {
    const index = Math.floor(attempts++ / ATTEMPTS_PER_ROUND);
    rounds[index] ??= newRound(ROUND_KINDS[index % ROUND_KINDS.length], session, caller);
    return rounds[index].attempt();
  };

  const measurement = await session.measure(async (observer) => {
    const jobs = Array<Job>(CONNECTIONS).fill(attempt);
    await runWithFault(observer, jobs, requests, () => attempts, fault);
    return caller.traffic();
  });

  const problems: string[] = [];
  for (const [index, round] of rounds.entries()) {
    await round.readTotals();
    // The last round may have been cut short.
    const due = Math.min(LIMIT, attempts - index * ATTEMPTS_PER_ROUND);
    const admitted = round.limits[0].replies.length;
    if (admitted !== due) problems.push(`${round.name}: admitted ${admitted}, not ${due}`);
  }
  const takes = audit(rounds.flatMap((round) => round.limits));
  const increments = audit(rounds.flatMap((round) => round.counters));
  problems.push(...takes.problems, ...increments.problems);
  const notes = [`${formatCount(takes.acknowledged)} takes admitted in ${rounds.length} rounds`];
  if (fault) {
    const report = fault.report();
    notes.push(report.note);
    problems.push(...report.problems);
  }
  return { measurement, ...increments, problems, notes };
}
