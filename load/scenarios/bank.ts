import { randomInt } from 'node:crypto';
import { formatCount } from '../format.js';
import { audit } from '../proof/audit.js';
import { Caller } from '../proof/caller.js';
import type { Job } from '../proof/job-group.js';
import type { Outcome, Scenario } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { Accounts, incrementOnce } from './bank/accounts.js';
import { type FaultKind, injections, runWithFault } from './faults/fault.js';
import { InstanceKills, WorkerKills } from './faults/kills.js';
import { SlotMoves } from './faults/slot-moves.js';

const COUNTERS = 4;
const CLIENTS_OF_EACH_KIND = 16;

export const transfers: Scenario = {
  name: 'transfers',
  summary: 'atomic transfers and keyed increments; the accounts always have the same sum',
  requests: { full: 15_000, quick: 3000, soak: 40_000 },
  run: async (stage) => runBank(await stage.open(), stage.requests),
};

export const killedWorkers: Scenario = {
  name: 'killed-workers',
  summary: 'the same, resent while workers are killed; each key counts exactly once',
  requests: injections(3, 10, 100),
  run: async (stage) =>
    runBank(await stage.open(['--fault-injection']), stage.requests, WorkerKills),
};

export const killedInstance: Scenario = {
  name: 'killed-instance',
  summary: 'transfers and keyed increments, resent while an instance gets SIGKILL',
  requests: injections(1, 5, 30),
  run: async (stage) => runBank(await stage.open(), stage.requests, InstanceKills),
};

export const movedSlots: Scenario = {
  name: 'moved-slots',
  summary: 'the same, while the slots that hold the keys move between masters',
  requests: injections(1, 5, 20),
  run: async (stage) => runBank(await stage.open(), stage.requests, SlotMoves),
};

async function runBank(session: Session, requests: number, Fault?: FaultKind): Promise<Outcome> {
  const caller = new Caller(session, Fault?.expectedFailures);
  const accounts = new Accounts(session, caller);
  const fault = Fault && new Fault(session, caller);
  const counters = session.newCounters(COUNTERS);
  const wrongReplays: string[] = [];
  await accounts.open();
  const hasSnapshots = await accounts.hasSnapshots();

  const many = (job: Job): Job[] => Array<Job>(CLIENTS_OF_EACH_KIND).fill(job);
  const jobs = [
    ...many(() => accounts.transfer()),
    ...many(() => incrementOnce(caller, counters[randomInt(COUNTERS)], wrongReplays)),
    () => accounts.sumBatch(),
    ...(hasSnapshots ? [() => accounts.sumSnapshot(), () => accounts.sumRanking()] : []),
  ];
  const measurement = await session.measure(async (observer) => {
    await runWithFault(observer, jobs, requests, () => caller.replies, fault);
    return caller.traffic();
  });

  await accounts.checkBalances();
  await session.readTotals(counters);
  const found = audit(counters);
  found.problems.push(...accounts.problems, ...wrongReplays);
  if (accounts.transfers === 0) found.problems.push('every transfer was refused');
  const sums = `${formatCount(accounts.sums)} sums${hasSnapshots ? '' : ' (no snapshots here)'}`;
  const notes = [`${formatCount(accounts.transfers)} transfers, ${sums}`];
  if (fault) {
    const { note, problems } = fault.report();
    notes.push(note);
    found.problems.push(...problems);
  }
  return { measurement, notes, ...found };
}
