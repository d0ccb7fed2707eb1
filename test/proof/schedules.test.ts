import { afterAll, expect, test } from 'vitest';
import { seeded } from '../support/seeded.js';
import { holdPlan } from './hold-races.js';
import { MIXES } from './programs.js';
import { loggedPlan, randomPlan } from './scheduler/plans.js';
import { Scheduler } from './scheduler/scheduler.js';

const IS_SOAK = process.env.TALLYCACHE_SOAK === '1';
const RUNS = 400;
const LOGGED_RUNS = 100;
/** One plan in twenty evicts, so a hundred hold no eviction once in two hundred times. */
const MAX_LOGGED_RUNS = 600;
const LIMIT_RUNS = 90;
const HOLD_RUNS = 60;
const SOAK_MS = 120_000;

const scheduler = new Scheduler();
afterAll(() => scheduler.close());

/** Checks one plan after another, and counts what they met. Up to `maxRuns`, it goes on until one evicts. */
async function checkRuns(planOf, firstSeed, runs, maxRuns = runs) {
  const met = { runs: 0, steps: 0, kills: 0, leaks: 0, evictions: 0, expiries: 0, casRetries: 0 };
  const logged = { crashes: 0, heldReplies: 0, promptReads: 0, collected: 0 };
  const takes = { limit: 0, rate_limited: 0 };
  const holds = { opened: 0, renewed: 0, settled: 0, ranOut: 0, lost: 0, configured: 0 };
  const soakEndMs = Date.now() + SOAK_MS;
  const runsWanted = () => (met.evictions > 0 ? runs : maxRuns);
  for (; IS_SOAK ? Date.now() < soakEndMs : met.runs < runsWanted(); met.runs++) {
    const seed = firstSeed + met.runs;
    const run = await scheduler.check(planOf(seed)).catch((error) => {
      error.message += `\nTALLYCACHE_SEED=${seed} starts with the run that failed`;
      throw error;
    });
    const { audit, steps, wasKilled } = run;
    met.steps += steps.reduce((sum, count) => sum + count);
    met.kills += Number(wasKilled);
    met.leaks += Number(audit.leakedBytes > 0);
    for (const name of ['evictions', 'expiries', 'casRetries']) met[name] += audit.totals[name];
    logged.crashes += run.crashes;
    for (const { kind, operation, cut, result } of run.history.flat()) {
      if (operation?.op === 'limit.take' && result?.outcome in takes) takes[result.outcome]++;
      for (const each of result?.results ?? [result]) countHolds(holds, each);
      if (kind === 'collect') logged.collected += result.changes.length;
      else if (cut !== undefined) logged.heldReplies++;
      else if (result?.outcome === 'counter') logged.promptReads++;
    }
  }
  if (IS_SOAK) console.log(logged.crashes > 0 ? { ...met, ...logged } : met);
  return { met, logged, takes, holds };
}

function countHolds(counts, { outcome, holdId, holdCounts = {} } = {}) {
  for (const [name, count] of Object.entries(holdCounts)) counts[name] += count;
  if (holdId && !holdCounts.opened) counts.renewed++;
  if (outcome === 'hold_lost') counts.lost++;
  if (outcome === 'configured') counts.configured++;
}

const neverMet = (counts) => Object.keys(counts).filter((name) => counts[name] === 0);

test(
  'random schedules, with kills, are linearizable and leave the heap sound',
  seeded(async (_, firstSeed) => {
    const { met } = await checkRuns(randomPlan, firstSeed, RUNS);
    expect(neverMet(met)).toEqual([]);
  }),
  SOAK_MS * 2,
);

test(
  'with cuts and the collector, they are linearizable across a crash after any cut',
  seeded(async (_, firstSeed) => {
    const { met, logged } = await checkRuns(loggedPlan, firstSeed, LOGGED_RUNS, MAX_LOGGED_RUNS);
    expect(neverMet({ ...logged, kills: met.kills, evictions: met.evictions })).toEqual([]);
  }),
  SOAK_MS * 2,
);

test(
  'takes, peeks and resets are linearizable, across crashes too',
  seeded(async (_, firstSeed) => {
    const planOf = (seed) => (seed % 3 ? randomPlan : loggedPlan)(seed, { mix: MIXES.limits });
    const { met, logged, takes } = await checkRuns(planOf, firstSeed, LIMIT_RUNS);
    expect(neverMet({ ...takes, kills: met.kills, crashes: logged.crashes })).toEqual([]);
  }),
  SOAK_MS * 2,
);

test(
  'holds and plans that run out are linearizable, across crashes too',
  seeded(async (_, firstSeed) => {
    const planOf = (seed) => holdPlan(seed, { isLogged: seed % 3 === 0 });
    const { met, logged, takes, holds } = await checkRuns(planOf, firstSeed, HOLD_RUNS);
    expect(neverMet({ ...takes, ...holds, kills: met.kills, crashes: logged.crashes })).toEqual([]);
  }),
  SOAK_MS * 2,
);

test('a stalled take does not commit on top of a reset that found its usage at rest', async () => {
  const { history } = await scheduler.check(randomPlan(777002129, { mix: MIXES.limits }));
  const calls = history.flat();
  const reset = calls.find(({ operation }) => operation?.op === 'limit.reset');
  const stalled = calls.find(({ start, end }) => start < reset.start && end > reset.start);
  expect(stalled.operations[0]).toMatchObject({ op: 'limit.take', key: reset.operation.key });
});

test(
  'a seed gives the same run on other threads, whatever ran before',
  seeded(async (_, firstSeed) => {
    const other = new Scheduler();
    try {
      for (let seed = firstSeed; seed < firstSeed + 20; seed++) {
        const plan = seed % 4 === 0 ? loggedPlan(seed) : randomPlan(seed);
        expect(await other.record(plan)).toEqual(await scheduler.record(plan));
      }
    } finally {
      await other.close();
    }
  }),
);
