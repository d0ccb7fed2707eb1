import { HASHERS } from '../../support/hashers.js';
import { createRandom } from '../../support/random.js';
import { BUILD_INDEX, COLLECT, CUT, KEYS, RULE_SETS } from '../calls.js';
import { operationsOf } from '../leak-bound.js';
import { INDEX_MIX, mergerProgram, MIXES, randomProgram } from '../programs.js';

/** About 20 KiB of it are heap, and every free goes through the free map. */
export const TINY_BYTES = 75 * 2 ** 10;
/** Just large enough for threads to cache free blocks. */
const ROOMY_BYTES = 2 * 2 ** 20;
const STEPS_PER_CALL = 60;
const STEPS_PER_LOGGED_CALL = 140;
/** The checker tries each millisecond of a call on a limit, so there time passes more slowly. */
const LIMIT_TICK_ODDS = [100, 300];
const LOGGED_LIMIT_TICK_ODDS = 600;

/** A whole run, from its seed. `fixed` overrides what would be drawn for the programs. */
export function randomPlan(seed, { mayKill = true, ...fixed } = {}) {
  const random = createRandom(seed);
  const pressure = fixed.pressure ?? random.pick(['none', 'none', 'entries', 'bytes']);
  const shape = {
    mix: random.pick([MIXES.everything, ...Object.values(MIXES)]),
    keys: KEYS.slice(0, random.pick([1, 2, 3, 3])),
    ttlsMs: random.pick([[], [1, 2, 5], [3, 20]]),
    maxValueBytes: pressure === 'bytes' ? 12_000 : 40,
    snapshotTtlMs: random.pick([10, 60_000, 60_000]),
    ruleSets: seed % 2 === 0 ? RULE_SETS : [RULE_SETS[(seed >>> 1) % RULE_SETS.length]],
    ...fixed,
  };
  const threads = random.pick([2, 3, 3]);
  const length = 3 + random.below(8);
  const stepWithin = (calls) => 1 + random.below(calls * STEPS_PER_CALL);
  const demotions = Array.from({ length: 2 + random.below(6) }, () => stepWithin(threads * length));
  const kill = {
    kind: 'kill',
    thread: random.below(threads),
    atStep: stepWithin(length),
    replacement: randomProgram(random, 3, shape),
  };
  return {
    seed,
    hash: random.pick(Object.keys(HASHERS)),
    memoryBytes: pressure === 'bytes' || !random.oneIn(4) ? TINY_BYTES : ROOMY_BYTES,
    maxEntries: pressure === 'entries' ? 1 + random.below(2) : undefined,
    mayEvict: pressure !== 'none',
    idempotencyTtlMs: random.pick([8, 60_000]),
    prelude: randomProgram(random, random.below(6), shape),
    programs: Array.from({ length: threads }, () => randomProgram(random, length, shape)),
    schedule: {
      ...(random.oneIn(2) ? { demotions } : { switchOdds: random.pick([6, 20, 60]) }),
      tickOdds: random.pick(shape.mix.includes('limit') ? LIMIT_TICK_ODDS : [15, 60, 300]),
    },
    fault: mayKill && random.oneIn(3) ? kill : undefined,
    feedsChanges: random.oneIn(2),
  };
}

/** A run that lists through the index. Thread 0 is the merger, which may stall but is never killed. */
export function indexedPlan(seed) {
  const plan = randomPlan(seed, { mix: INDEX_MIX, keys: KEYS, pressure: 'none' });
  const random = createRandom(~seed);
  const { fault, programs, schedule } = plan;
  const steps = programs.flat().length * STEPS_PER_CALL;
  const stepWithin = (most) => 1 + random.below(most);
  const stall = { kind: 'stall', thread: random.below(3), atStep: stepWithin(steps / 3) };
  const more = Array.from({ length: 12 }, () => stepWithin(2 * steps));
  return {
    ...plan,
    memoryBytes: TINY_BYTES,
    // Room for one key, or for two.
    noteWords: random.pick([2, 2, 4]),
    prelude: [...plan.prelude, ...(random.oneIn(4) ? [] : [BUILD_INDEX])],
    programs: [[BUILD_INDEX, ...mergerProgram(random, 8)], ...programs],
    schedule: { ...schedule, demotions: schedule.demotions?.concat(more) },
    fault: fault ? { ...fault, thread: fault.thread + 1 } : random.oneIn(3) ? stall : undefined,
  };
}

/** The same run with a write log, and two more threads: one takes cuts, and one collects. */
export function loggedPlan(seed, fixed = {}) {
  const plan = randomPlan(seed, fixed);
  const random = createRandom(~seed);
  const repeated = (call, most) => Array(1 + random.below(most)).fill(call);
  const steps = plan.programs.flat().length * STEPS_PER_LOGGED_CALL;
  const more = Array.from({ length: 12 }, () => 1 + random.below(steps));
  const { demotions } = plan.schedule;
  const hasLimits = plan.programs
    .flat()
    .flatMap(operationsOf)
    .some(({ op }) => op.startsWith('limit.'));
  return {
    ...plan,
    isLogged: true,
    prelude: [...plan.prelude, ...(random.oneIn(2) ? [CUT] : [])],
    programs: [...plan.programs, [CUT, CUT, ...repeated(CUT, 6)], repeated(COLLECT, 3)],
    schedule: {
      ...plan.schedule,
      demotions: demotions && [...demotions, ...more],
      ...(hasLimits && { tickOdds: LOGGED_LIMIT_TICK_ODDS }),
    },
  };
}
