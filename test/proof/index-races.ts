import { BUILD_INDEX, execute, FREE, LIST, MERGE, PURGE, TURN_OFF } from './calls.js';
import { TINY_BYTES } from './scheduler/plans.js';

const add = (key) => execute('counter.increment', key, { by: 1n });
const get = (key) => execute('counter.get', key);
const remove = (key) => execute('counter.delete', key);
const transact = (...calls) => ({ kind: 'transact', operations: calls.map((c) => c.operation) });
const SNAPSHOT = { kind: 'snapshot', ttlMs: 60_000 };
const LIST_AT = { kind: 'listAt' };
const RECLAIM = { kind: 'reclaim' };

/** The index has `a` in a run, `b` in a waiting page, and `c` in the notes. */
const SPREAD = [BUILD_INDEX, add('a'), add('b'), MERGE, add('c')];
/** The index has `a`, which is gone, in a run. */
const DEAD_KEY = [BUILD_INDEX, add('a'), add('b'), MERGE, remove('a')];

/**
 * Races in the ordered index. The `victim` is interrupted, and the other thread then runs to its
 * end. `merger` is the program of thread 0, which also plays the prelude.
 */
export const RACES = {
  creation: {
    name: 'two creations, of which the second makes a page',
    prelude: [BUILD_INDEX],
    worker: [add('a'), add('b')],
    merger: [get('a'), get('b'), LIST, MERGE, LIST],
  },
  purgedCreation: {
    name: 'creating a key again while a purge drops it',
    prelude: DEAD_KEY,
    worker: [add('a')],
    merger: [MERGE, PURGE, LIST],
  },
  transaction: {
    name: 'a transaction whose first key is in a page before it commits',
    prelude: DEAD_KEY,
    worker: [transact(add('a'), add('c'))],
    merger: [MERGE, PURGE, SNAPSHOT, LIST_AT],
  },
  unnotedCreation: {
    name: 'a creation that finds the index off, while it is built',
    prelude: [],
    worker: [add('a')],
    merger: [BUILD_INDEX, MERGE, LIST],
  },
  rebuiltCreation: {
    name: 'two creations while the index is freed and built again',
    prelude: SPREAD,
    worker: [add('d'), add('e')],
    merger: [TURN_OFF, FREE, BUILD_INDEX, LIST],
  },
  mergedListing: {
    name: 'a listing while pages are adopted, merged and freed',
    prelude: SPREAD,
    worker: [LIST],
    merger: [add('d'), MERGE, MERGE, PURGE, RECLAIM],
  },
  overwrittenListing: {
    name: 'a listing while the notes are overwritten',
    noteWords: 4,
    prelude: [BUILD_INDEX, add('a'), add('bb')],
    worker: [LIST],
    merger: [add('longer')],
  },
  freedListing: {
    name: 'a listing while the index is freed and built again',
    prelude: SPREAD,
    worker: [LIST],
    merger: [TURN_OFF, FREE, RECLAIM, BUILD_INDEX],
  },
  snapshotListing: {
    name: "a snapshot's listing while its keys are deleted and purged",
    prelude: [...SPREAD, SNAPSHOT],
    worker: [LIST_AT],
    merger: [remove('a'), remove('b'), MERGE, PURGE, RECLAIM],
  },
  merge: {
    name: 'adopting and merging pages',
    victim: 'merger',
    prelude: SPREAD,
    worker: [LIST, add('d'), add('e'), LIST],
    merger: [MERGE, MERGE],
  },
  purge: {
    name: 'a purge, while its dead key is created again',
    victim: 'merger',
    prelude: DEAD_KEY,
    worker: [add('a'), add('c'), LIST],
    merger: [PURGE, MERGE],
  },
  build: {
    name: 'a build, while keys come and go',
    victim: 'merger',
    prelude: [add('a'), add('b')],
    worker: [remove('a'), add('c'), add('a'), LIST],
    merger: [BUILD_INDEX],
  },
};

export function racePlan({ victim, prelude, merger, worker, noteWords = 2 }, kind, atStep) {
  const thread = victim === 'merger' ? 0 : 1;
  return {
    seed: 1,
    hash: 'good',
    memoryBytes: TINY_BYTES,
    noteWords,
    prelude,
    programs: [merger, worker],
    // Thread 0 starts, and so has to give way for the worker to go first.
    schedule: { demotions: thread === 0 ? [] : [1] },
    fault: { kind, thread, atStep, replacement: [add('c'), add('f'), LIST] },
  };
}
