import { afterAll, describe, expect, test } from 'vitest';
import { isFailure } from '../../src/store/results.js';
import { seeded } from '../support/seeded.js';
import { RACES, racePlan } from './index-races.js';
import { indexedPlan } from './scheduler/plans.js';
import { Scheduler } from './scheduler/scheduler.js';

const RUNS = process.env.TALLYCACHE_SOAK === '1' ? 5000 : 100;

const scheduler = new Scheduler();
afterAll(() => scheduler.close());

const check = (plan, hint) =>
  scheduler.check(plan).catch((error) => {
    error.message += `\n${hint}`;
    throw error;
  });

test(
  'listings through the index are linearizable, with merges, purges, kills and stalls',
  seeded(async (_, firstSeed) => {
    const met = new Set();
    for (let seed = firstSeed; seed < firstSeed + RUNS; seed++) {
      const plan = indexedPlan(seed);
      const run = await check(plan, `TALLYCACHE_SEED=${seed} starts with the run that failed`);
      if (run.interrupted) met.add(plan.fault.kind);
      for (const { kind, result } of run.history.flat()) {
        if (result?.items?.length > 0) met.add(`${kind} by ${result.isInOrder ? 'index' : 'trie'}`);
      }
    }
    const listings = ['list by index', 'list by trie', 'listAt by index', 'listAt by trie'];
    expect(met).toEqual(new Set(['kill', 'stall', ...listings]));
  }),
  600_000,
);

describe.each(['kill', 'stall'])('a %s at each step of', (kind) => {
  // The merger's thread is never killed.
  const races = Object.values(RACES).filter(({ victim }) => kind === 'stall' || !victim);

  test.each(races.map((race) => [race.name, race]))('%s loses no key', async (_, race) => {
    let inOrder = 0;
    for (let step = 1; ; step++) {
      const run = await check(racePlan(race, kind, step), `At step ${step}`);
      if (run.interrupted === undefined) break;
      const results = run.history.flat().flatMap(({ result }) => result ?? []);
      expect(results.filter(isFailure)).toEqual([]);
      inOrder += Number(results.some(({ isInOrder }) => isInOrder));
    }
    expect(inOrder).toBeGreaterThan(0);
  });
});
