import { expect, test } from 'vitest';
import { assignSlots, LimitMetrics } from '../../src/metrics/limit-metrics.js';

const ALLOWED = { outcome: 'limit', standings: [] };

test('removed policies keep their counts up to 1,024 names, and a slot that is used again starts afresh', () => {
  const buffer = LimitMetrics.allocate(2);
  let slots = assignSlots(buffer, undefined);
  const workers = [0, 1].map((id) => new LimitMetrics(buffer, slots, id));
  const namesOf = (round) => Array.from({ length: 255 }, (_, at) => `${round}-${at}`);
  for (let round = 0; round < 9; round++) {
    const names = ['stays', ...namesOf(round)];
    slots = assignSlots(buffer, new Map(names.map((name) => [name, {}])), slots);
    for (const worker of workers) {
      worker.slots = slots;
      for (const policy of names) worker.record({ ruleSet: { policy }, cost: 1 }, ALLOWED);
    }
    expect(namesOf(round).every((name) => workers[0].claimWarning(name))).toBe(true);
  }
  // A take under a name that has been forgotten counts for no other.
  workers[0].record({ ruleSet: { policy: '0-0' }, cost: 1 }, ALLOWED);
  const kept = [8, 7, 6, 5, 4].flatMap(namesOf).slice(0, 1023);
  expect(workers[1].stats().map(({ policy, allowed }) => [policy, allowed])).toEqual([
    ['', 0],
    ['stays', 18],
    ...kept.map((name) => [name, 2]),
  ]);
});
