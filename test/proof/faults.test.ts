import { afterAll, expect, test } from 'vitest';
import { NotLinearizable } from './checker/linearizability.js';
import { FAULTS, withFault } from './faults.js';
import { MIXES } from './programs.js';
import { randomPlan } from './scheduler/plans.js';
import { Scheduler } from './scheduler/scheduler.js';

const MAX_SEEDS = 5000;

const COUNTING = { mix: MIXES.counters, keys: ['a'], ttlsMs: [] };
const RECLAIMING = { ...COUNTING, mix: ['counter', 'reclaim'] };
const EXPIRING = { ...COUNTING, mix: ['entry'], ttlsMs: [1, 2, 3] };
const SNAPSHOTTING = { ...COUNTING, mix: ['counter', 'snapshot', 'snapshot'] };
const TRANSACTING = { ...COUNTING, mix: ['transact', 'counter'] };

/** Where the heap is what breaks, any of the audit, the checker or a crash may be first to tell. */
const CASES = [
  ['a plain store to a trie slot', FAULTS.slot, COUNTING, NotLinearizable],
  ['a plain store of a verdict', FAULTS.verdict, SNAPSHOTTING, NotLinearizable],
  [
    "a plain store of a transaction's verdict",
    FAULTS.transactionVerdict,
    TRANSACTING,
    NotLinearizable,
  ],
  ['a plain store to the free map', FAULTS.freeMap, COUNTING, Error],
  ['a plain store to an epoch bag', FAULTS.bag, RECLAIMING, Error],
  ['a block freed an epoch early', FAULTS.earlyFree, RECLAIMING, Error],
  [
    "a read of a transaction's first write to a key",
    FAULTS.superseded,
    TRANSACTING,
    NotLinearizable,
  ],
  ['a change whose deadline is not checked', FAULTS.deadline, EXPIRING, NotLinearizable],
];

const sound = new Scheduler();
afterAll(() => sound.close());

const failureOf = (scheduler, plan) =>
  scheduler.check(plan).then(
    () => undefined,
    (error) => error,
  );

test.each(CASES)('%s is caught, and replayed from its seed', (_, fault, shape, Symptom) =>
  withFault(fault, async (build) => {
    const faulty = new Scheduler(build);
    try {
      for (let seed = 0; seed < MAX_SEEDS; seed++) {
        const plan = randomPlan(seed, { ...shape, pressure: 'none', mayKill: false });
        const failure = await failureOf(faulty, plan);
        if (!(failure instanceof Symptom)) continue;
        expect((await failureOf(faulty, plan))?.message).toBe(failure.message);
        await sound.check(plan);
        return;
      }
      expect.fail(`${MAX_SEEDS} schedules did not show the fault`);
    } finally {
      await faulty.close();
    }
  }),
);

test('a fault that no longer fits the code is an error', async () => {
  const stale = { ...FAULTS.slot, sound: 'no such code' };
  await expect(withFault(stale, () => {})).rejects.toThrow('no longer has');
});
