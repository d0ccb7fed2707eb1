import { afterAll, expect, test } from 'vitest';
import { CUT, execute } from './calls.js';
import { NotLinearizable } from './checker/linearizability.js';
import { FAULTS, INDEX_FAULTS, LOG_FAULTS, withFault } from './faults.js';
import { holdPlan, LATE_WRITES, lateWritePlan } from './hold-races.js';
import { RACES, racePlan } from './index-races.js';
import { MIXES } from './programs.js';
import { loggedPlan, randomPlan, TINY_BYTES } from './scheduler/plans.js';
import { Scheduler } from './scheduler/scheduler.js';

const MAX_SEEDS = 5000;

const COUNTING = { mix: MIXES.counters, keys: ['a'], ttlsMs: [] };
const GROWING = { ...COUNTING, keys: ['a', 'b', 'c'] };
const RECLAIMING = { ...COUNTING, mix: ['counter', 'reclaim'] };
const EXPIRING = { ...COUNTING, mix: ['entry'], ttlsMs: [1, 2, 3] };
const SNAPSHOTTING = { ...COUNTING, mix: ['counter', 'snapshot', 'snapshot'] };
const TRANSACTING = { ...COUNTING, mix: ['transact', 'counter'] };
const TAKING = { ...COUNTING, mix: ['limit'] };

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
  ['a node that is copied without being frozen', FAULTS.unfrozen, GROWING, Error],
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
  ['a plain store of a take', FAULTS.slot, TAKING, NotLinearizable],
  ['a bucket that does not refill', FAULTS.unrefilled, TAKING, NotLinearizable],
];

const WRITING = { ...COUNTING, mix: ['counter'] };
const TRANSFERRING = { ...COUNTING, mix: ['transact'], keys: ['a', 'b'] };
const EVICTING = { mix: ['entry'], keys: ['a', 'b', 'c'], ttlsMs: [], pressure: 'entries' };

const LOG_CASES = [
  ['a key noted after its CAS', LOG_FAULTS.lateKey, WRITING],
  ["a ring's tail moved past an unfinished entry", LOG_FAULTS.earlyTail, WRITING],
  ['a write taken as logged that finished after the snapshot', LOG_FAULTS.lateFinished, WRITING],
  ['a cut that reads past its snapshot', LOG_FAULTS.liveRead, TRANSFERRING],
  ['a read that skips the wait', LOG_FAULTS.hastyRead, WRITING],
  ['a collection that a cut splits', LOG_FAULTS.splitCollection, WRITING],
  ['an unlogged collection', LOG_FAULTS.unloggedCollection, WRITING],
  ['an unlogged eviction', LOG_FAULTS.unloggedEviction, EVICTING],
  ['limits that are logged as empty', LOG_FAULTS.unloggedLimits, TAKING],
];

const sound = new Scheduler();
afterAll(() => sound.close());

const failureOf = (scheduler, plan) =>
  scheduler.check(plan).then(
    () => undefined,
    (error) => error,
  );

const expectCaught = (fault, planOf, isSymptom) =>
  withFault(fault, async (build) => {
    const faulty = new Scheduler(build);
    try {
      for (let seed = 0; seed < MAX_SEEDS; seed++) {
        const plan = planOf(seed);
        const failure = await failureOf(faulty, plan);
        if (!isSymptom(failure)) continue;
        expect((await failureOf(faulty, plan))?.message).toBe(failure.message);
        await sound.check(plan);
        return;
      }
      expect.fail(`${MAX_SEEDS} schedules did not show the fault`);
    } finally {
      await faulty.close();
    }
  });

const CALM = { pressure: 'none', mayKill: false };

test.each(CASES)('%s is caught, and replayed from its seed', (_, fault, shape, Symptom) =>
  expectCaught(
    fault,
    (seed) => randomPlan(seed, { ...CALM, ...shape }),
    (failure) => failure instanceof Symptom,
  ),
);

const isLostInCrash = (failure) =>
  failure instanceof NotLinearizable && failure.message.startsWith('In a crash');

test.each(LOG_CASES)('%s is caught by a crash', (_, fault, shape) =>
  expectCaught(fault, (seed) => loggedPlan(seed, { ...CALM, ...shape }), isLostInCrash),
);

test.each([
  ["a counter's settle that commits after its hold ran out", 'holdDeadline', 'counterSettle'],
  ["a limit's settle that commits after its hold ran out", 'holdDeadline', 'limitSettle'],
  ['a take that commits after its plan ran out', 'planDeadline', 'plannedTake'],
])('%s is caught', (_, fault, race) =>
  expectCaught(
    FAULTS[fault],
    (step) => lateWritePlan(LATE_WRITES[race], step),
    (failure) => failure instanceof NotLinearizable,
  ),
);

test('holds that are not logged are caught by a crash', () =>
  expectCaught(
    LOG_FAULTS.unloggedHolds,
    (seed) => holdPlan(seed, { isLogged: true, mayKill: false }),
    isLostInCrash,
  ));

const ADD = execute('counter.increment', 'a', { by: 1n });
const GET = execute('counter.get', 'a');
const ONE_WRITE = {
  seed: 1,
  hash: 'good',
  memoryBytes: TINY_BYTES,
  isLogged: true,
  prelude: [ADD, CUT],
};

// Random schedules take hundreds of runs to find these, since any other write of the key hides them.
test('a read that does not wait for a write that missed its cut is caught by a crash', () =>
  expectCaught(
    LOG_FAULTS.forgottenWrite,
    (step) => ({
      ...ONE_WRITE,
      programs: [[ADD], [CUT, GET]],
      schedule: {},
      fault: { kind: 'stall', thread: 0, atStep: step },
    }),
    isLostInCrash,
  ));

test("a dead worker's write that is left undecided is caught by a crash", () =>
  expectCaught(
    LOG_FAULTS.undecidedWrite,
    (step) => ({
      ...ONE_WRITE,
      programs: [[ADD]],
      schedule: {},
      fault: { kind: 'kill', thread: 0, atStep: step, replacement: [CUT] },
    }),
    isLostInCrash,
  ));

test.each([
  ['a key noted after its CAS', 'lateNote', RACES.creation, NotLinearizable],
  ['a note handed over before its CAS', 'earlyPage', RACES.purgedCreation, NotLinearizable],
  ['a grace period of one epoch', 'shortGrace', RACES.unnotedCreation, NotLinearizable],
  ['a manifest read before the notes', 'earlyManifest', RACES.mergedListing, NotLinearizable],
  ['a page released before it is published', 'earlyRelease', RACES.merge, NotLinearizable],
  ['no second look at the notes', 'oneLookAtHead', RACES.overwrittenListing, Error],
  ['no second look at the state', 'oneLookAtState', RACES.freedListing, NotLinearizable],
])('in the index, %s is caught', (_, fault, race, Symptom) =>
  expectCaught(
    INDEX_FAULTS[fault],
    (step) => racePlan(race, 'stall', step),
    (failure) => failure instanceof Symptom,
  ),
);

test('a fault that no longer fits the code is an error', async () => {
  const stale = { ...FAULTS.slot, sound: 'no such code' };
  await expect(withFault(stale, () => {})).rejects.toThrow('no longer has');
});
