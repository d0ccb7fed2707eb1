/** Random operations on a few counters and limit keys, with holds and plans. */
import { MAX_AMOUNT, ruleOf } from '../../src/spaces/limits/rule.js';
import { COUNTER_MAX, COUNTER_MIN } from '../../src/store/bounds.js';
import { withChanges } from './limit-model.js';
import { ZONES } from './usage-model.js';

const DAY_MS = 86_400_000;
/** With one hash tag, so that a cluster runs them in one batch. */
const KEYS = ['{k}', '{k}', '{k}', '{k}é'];
const HOLD_IDS = ['a', 'b', 'c', 'hold-1', 'x'.repeat(64)];
const QUOTAS = ['minute', 'minute', 'hour', 'day', 'week', 'month', 'year'];
const [, ...OTHER_ZONES] = Object.keys(ZONES);

/**
 * Draws some rule sets, and gives makers of operations under them and of pauses between those.
 * While `isSteady`, no key's rules ever change.
 */
export function randomAccounts({ below, oneIn, pick }, { isSteady }) {
  const upTo = (most) => 1 + Math.floor((below(2 ** 30) / 2 ** 30) * most);
  const maybe = (odds, make) => (oneIn(odds) ? make() : undefined);
  const most = pick([6, 20, 1000, 10 ** 9, MAX_AMOUNT]);
  const spanMs = pick([20, 20, 10_000, 120_000, DAY_MS]);
  const limitUpTo = (highest) => (oneIn(15) ? 0 : Math.ceil((highest + upTo(highest)) / 2));

  const bucket = () => ({ per: upTo(spanMs), burst: maybe(2, () => upTo(most)) });
  const window = () => ({ per: upTo(spanMs), window: 'fixed' });
  const quota = () => ({ per: pick(QUOTAS), notifyAt: [1 + below(49), 50, 100] });
  const concurrent = () => ({ window: 'concurrent', limit: limitUpTo(pick([1, 3, 4])) });
  const ruleFrom = (shape, ...names) => ruleOf({ limit: limitUpTo(most), ...shape }, ...names);

  function changesOf(rules) {
    const changeOf = ({ kind, calendar }) => ({
      ...(!oneIn(4) && { limit: limitUpTo(kind === 'concurrent' ? 3 : most) }),
      ...(kind === 'bucket' && oneIn(3) && { burst: upTo(most) }),
      ...(calendar && oneIn(3) && { tz: pick(OTHER_ZONES) }),
      ...(kind === 'week' && oneIn(2) && { startDay: 2 + below(6) }),
      ...(kind === 'month' && oneIn(2) && { startDay: pick([2, 17, 29, 31]) }),
    });
    const changed = rules.filter((_, index) => index === 0 || oneIn(2));
    return Object.fromEntries(changed.map((rule) => [rule.name, changeOf(rule)]));
  }
  function policyOf(policy, shapes, shadow = false) {
    const rules = shapes.map((shape, index) => ruleFrom(shape(), policy, `r${index}`));
    const plans = ['pro', 'lite'].map((name) => [name, withChanges(rules, changesOf(rules))]);
    return { policy, rules, plans: new Map(plans), shadow };
  }
  const alone = (shape) => ({ policy: '', rules: [ruleFrom(shape)], shadow: false });

  const main = policyOf('api', [quota, concurrent, pick([bucket, window])].slice(below(2)));
  const policies = [main, main, main, policyOf('api2', [quota, pick([bucket, quota])], oneIn(3))];
  const shape = { ...pick([bucket, window, quota, concurrent])(), notifyAt: undefined };
  if (shape.per in { minute: 1, hour: 1 }) shape.tz = pick(OTHER_ZONES);
  const ruleSets = [...policies, alone(shape), ...(isSteady ? [] : [alone(shape)])];

  const hold = (id, isNamed) => ({ hold: { id, ms: upTo(spanMs), isNamed } });
  const holding = () =>
    pick([
      () => ({}),
      () => hold(pick(HOLD_IDS), true),
      () => hold(pick(HOLD_IDS), true),
      () => hold(`made-${below(2 ** 30)}`, false),
      () => ({ settle: pick(HOLD_IDS), force: oneIn(4) }),
      () => ({ settle: pick(HOLD_IDS), force: oneIn(4) }),
    ])();

  function take(op = 'limit.take') {
    const fields = op === 'limit.take' ? holding() : {};
    const isPlain = !fields.hold && !fields.settle;
    const size = Math.min(upTo(most / pick([0.9, 2, 4, 4, 10])), MAX_AMOUNT);
    const cost = oneIn(8) ? 0 : isPlain && oneIn(6) ? -size : size;
    return { op, ruleSet: pick(ruleSets), cost, force: oneIn(15), ...fields };
  }
  function reset() {
    const { policy, rules } = pick(ruleSets);
    if (oneIn(5)) return { op: 'limit.reset' };
    return { op: 'limit.reset', policy, rule: policy ? undefined : maybe(2, () => rules[0]) };
  }
  function configure() {
    const ruleSet = pick(policies);
    const plan = pick(['pro', 'lite', 'gone', undefined, undefined]);
    const rules = maybe(2, () => changesOf(ruleSet.rules));
    return { op: 'limit.configure', ruleSet, plan, rules, ttlMs: maybe(2, () => upTo(spanMs)) };
  }

  const edges = oneIn(4) ? [COUNTER_MAX, COUNTER_MIN, 2n ** 62n, -(2n ** 62n)] : [];
  const amount = () => pick([0n, 1n, 2n, 5n, 9n, -1n, -2n, -5n, -9n, ...edges]);
  const ttlMs = () => maybe(8, () => upTo(4 * spanMs));
  const increment = () => ({
    op: 'counter.increment',
    by: amount(),
    min: pick([0n, -10n, undefined]),
    max: pick([5n, 15n, undefined]),
    ttlMs: ttlMs(),
    ...holding(),
  });
  const set = () => ({ op: 'counter.set', value: amount(), ttlMs: ttlMs() });

  /** Renews or settles a recent hold, with an amount at or near its own. */
  const recent = [];
  function followUp() {
    if (recent.length === 0) return take();
    const {
      hold: { id },
      ...held
    } = pick(recent.slice(-3));
    const change = pick([0, 0, 1, -1]);
    return {
      ...held,
      ...(held.ruleSet
        ? { cost: Math.min(Math.max(0, held.cost + change), MAX_AMOUNT) }
        : { by: BigInt.asIntN(64, held.by + BigInt(change)) }),
      ...(oneIn(3) ? hold(id, true) : { settle: id }),
    };
  }

  const times = (count, make) => Array(count).fill(make);
  const writes = [
    ...times(20, take),
    ...times(10, followUp),
    ...times(isSteady ? 0 : 4, configure),
    ...times(12, increment),
    ...[reset, set, () => ({ op: 'counter.delete' })],
  ];
  const reads = [...times(3, () => take('limit.peek')), () => ({ op: 'counter.get' })];
  function onAnyKey(makers) {
    const operation = { key: pick(KEYS), ...pick(makers)() };
    if (operation.hold?.isNamed) recent.push(operation);
    return operation;
  }
  return {
    write: () => onAnyKey(writes),
    operation: () => onAnyKey([...writes, ...reads]),
    pauseMs: () => upTo(oneIn(30) ? pick([60_000, 40 * DAY_MS]) : spanMs / pick([2, 10, 20])),
  };
}
