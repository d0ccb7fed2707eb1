import { randomInt, randomUUID } from 'node:crypto';
import { formatCount } from '../format.js';
import { audit, type Ledger } from '../proof/audit.js';
import { unexpected, valueOf } from '../proof/http.js';
import type { Outcome, Scenario } from '../proof/scenario.js';
import type { Session } from '../proof/session.js';
import { Accounts } from './bank/accounts.js';
import { Caller } from './bank/caller.js';
import { Killer } from './bank/killer.js';

const COUNTERS = 4;
const CLIENTS_OF_EACH_KIND = 16;
const INCREMENTS_PER_DUPLICATE = 8;
const REQUESTS_PER_KILL = 1000;

type Job = () => Promise<void>;

export const transfers: Scenario = {
  name: 'transfers',
  summary: 'atomic transfers and keyed increments; every snapshot has the same sum',
  requests: { full: 40_000, quick: 3000 },
  run: async (stage) => runBank(await stage.open(), stage.requests, 0),
};

export const killedWorkers: Scenario = {
  name: 'killed-workers',
  summary: 'the same, resent while workers are killed; each key counts exactly once',
  requests: { full: 100 * REQUESTS_PER_KILL, quick: 3 * REQUESTS_PER_KILL },
  async run(stage) {
    const session = await stage.open(['--fault-injection']);
    return runBank(session, stage.requests, Math.ceil(stage.requests / REQUESTS_PER_KILL));
  },
};

async function runBank(session: Session, requests: number, kills: number): Promise<Outcome> {
  const caller = new Caller(session, kills > 0);
  const accounts = new Accounts(session, caller);
  const killer = new Killer(caller);
  const counters = Array.from({ length: COUNTERS }, () => session.newCounter());
  await accounts.open();

  const many = (job: Job): Job[] => Array<Job>(CLIENTS_OF_EACH_KIND).fill(job);
  const jobs = [
    ...many(() => accounts.transfer()),
    ...many(() => incrementOnce(caller, counters[randomInt(COUNTERS)])),
    () => accounts.sumSnapshot(),
    () => accounts.sumRanking(),
  ];
  let killed = 0;
  const measurement = await session.measure(async ({ signal, onProgress }) => {
    const failures: unknown[] = [];
    const repeat = async (job: Job, isDone: () => boolean): Promise<void> => {
      while (!isDone() && failures.length === 0 && !signal?.aborted) {
        await job().catch((error) => failures.push(error));
        onProgress?.(kills > 0 ? killed * REQUESTS_PER_KILL : caller.replies, requests);
      }
    };
    const isLoadDone = (): boolean => (kills > 0 ? killed === kills : caller.replies >= requests);
    const load = Promise.all(jobs.map((job) => repeat(job, isLoadDone)));
    const kill = (): Promise<void> => killer.killOne(load).then(() => void killed++);
    await Promise.all([load, repeat(kill, () => killed === kills)]);
    signal?.throwIfAborted();
    if (failures.length > 0) throw failures[0];
    return caller.traffic();
  });

  await accounts.checkBalances();
  await session.readTotals(counters);
  const found = audit(counters);
  found.problems.push(...accounts.problems);
  if (accounts.transfers === 0) found.problems.push('every transfer was refused');
  if (kills > 0 && caller.resent === 0) found.problems.push('no kill cut a request off');
  const notes = [
    `${formatCount(accounts.transfers)} transfers, ${formatCount(accounts.sums)} sums`,
  ];
  if (kills > 0) {
    const [resent, replayed] = [caller.resent, caller.replayed].map(formatCount);
    notes.push(`${killer.restarts} kills, ${resent} requests resent, ${replayed} of them replayed`);
  }
  return { measurement, notes, ...found };
}

/** One idempotency key adds one reply to the ledger, however many times it is sent. */
async function incrementOnce(caller: Caller, { key, replies }: Ledger): Promise<void> {
  const headers = { 'idempotency-key': randomUUID() };
  const copies = randomInt(INCREMENTS_PER_DUPLICATE) === 0 ? 2 : 1;
  const [first, second = first] = await Promise.all(
    Array.from({ length: copies }, () =>
      caller.send({ method: 'POST', path: `/v1/counters/${key}`, headers }),
    ),
  );
  replies.push(valueOf(first));
  if (second.body !== first.body) throw unexpected(second, `${first.body} again for the same key`);
}
