/** Threads hold, renew, settle and configure one key, as a counter and as a limit, while its holds run out. */
import { createRandom } from '../support/random.js';
import { execute, HOLD_POLICY, KEYS } from './calls.js';
import { loggedPlan, randomPlan, TINY_BYTES } from './scheduler/plans.js';

const [KEY] = KEYS;
/** A call takes about a millisecond, so some holds are settled in time and some are not. */
const HOLD_MS = [2, 5, 12, 60];
const TICK_ODDS = 100;
const LOGGED_TICK_ODDS = 400;

const hold = (id, ms) => ({ hold: { id, ms, isNamed: true } });
const onLimit = (op, fields) => execute(op, KEY, { ruleSet: HOLD_POLICY, ...fields });
const take = (cost, fields) => onLimit('limit.take', { cost, force: false, ...fields });
const spend = (cost, fields) =>
  execute('counter.increment', KEY, { by: BigInt(-cost), min: -8n, ...fields });
const configure = (fields) => onLimit('limit.configure', fields);
const PEEK = onLimit('limit.peek', { cost: 1, force: false });
const GET = execute('counter.get', KEY);

const both = (cost, fields) => ({
  kind: 'transact',
  operations: [take(cost, fields).operation, spend(cost, fields).operation],
});

function randomCall({ pick, oneIn, below }) {
  const id = pick(['x', 'x', 'y']);
  const holding = () =>
    oneIn(2) ? hold(id, pick(HOLD_MS)) : { settle: id, ...(oneIn(5) && { force: true }) };
  const charge = () => pick([take, spend, both])(below(5), oneIn(6) ? {} : holding());
  const change = () =>
    pick([{}, { plan: 'pro' }, { plan: 'pro' }, { rules: { quota: { limit: pick([0, 3]) } } }]);
  return pick([
    ...Array(9).fill(charge),
    ...[PEEK, GET, { kind: 'sweep' }].map((call) => () => call),
    () => configure({ ...change(), ttlMs: pick([undefined, ...HOLD_MS]) }),
    () => ({ ...both(2, pick([hold('x', 12), { settle: 'x' }])), idempotencyKey: 'i' }),
    () =>
      pick([
        execute('limit.reset', KEY, { policy: HOLD_POLICY.policy }),
        execute('counter.delete', KEY),
        execute('counter.set', KEY, { value: 3n, ttlMs: pick([undefined, 5]) }),
      ]),
  ])();
}

/** The threads, schedule and kill of an ordinary plan, with these calls in place of its own. */
export function holdPlan(seed, { isLogged = false, mayKill = true } = {}) {
  const shape = { mix: ['read'], pressure: 'none', mayKill };
  const plan = (isLogged ? loggedPlan : randomPlan)(seed, shape);
  const random = createRandom(seed + 2 ** 30);
  const replaced = (calls) =>
    calls.map((call) => (call.kind === 'execute' ? randomCall(random) : call));
  return {
    ...plan,
    prelude: replaced(plan.prelude),
    programs: plan.programs.map(replaced),
    schedule: { ...plan.schedule, tickOdds: isLogged ? LOGGED_TICK_ODDS : TICK_ODDS },
    fault: plan.fault && { ...plan.fault, replacement: replaced(plan.fault.replacement) },
  };
}

const LATE_MS = 12;

/** In each, a write rests on something that runs out while another thread reads the key. */
export const LATE_WRITES = {
  counterSettle: [spend(3, hold('x', LATE_MS)), spend(2, { settle: 'x' }), GET],
  limitSettle: [take(3, hold('x', LATE_MS)), take(2, { settle: 'x' }), PEEK],
  plannedTake: [configure({ plan: 'pro', ttlMs: LATE_MS }), take(15), PEEK],
};

/** The writer stalls at `step`, until the reader is done. */
export function lateWritePlan([first, write, read], step) {
  return {
    seed: step,
    hash: 'good',
    memoryBytes: TINY_BYTES,
    prelude: [first],
    programs: [[write], Array(40).fill(read)],
    schedule: { tickOdds: 12 },
    fault: { kind: 'stall', thread: 0, atStep: step },
  };
}
