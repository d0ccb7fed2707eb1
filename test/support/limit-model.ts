/**
 * Limits as the manual describes them, with no code of the product's. No wait is worked out here:
 * it is found by asking at which millisecond the request first fits.
 */
import { covers, HOLD_LOST, holdIdOf, listHolds, MAX_HOLDS, openAt } from './hold-model.js';
import { reportOf, sumOf } from './hold-model.js';
import { charged, idOf, resetMsOf, usageAt, waitUntil } from './usage-model.js';
import { usedRoundedDown, usedRoundedUp } from './usage-model.js';

const MAX_USED = 8_000_000_000_000_000n;
export const NEVER_MS = Number.MAX_SAFE_INTEGER;

/** One key's limits. It is never changed, so a search can go back to an earlier one. */
export const NO_LIMITS = { usages: [], holds: [], plans: [], notices: [] };

/**
 * Gives the result of a limit operation, the key's limits after it, and perhaps the crossings that
 * it caused. An operation that changes nothing gives back the same `limits`.
 */
export function applyLimit(limits, operation, nowMs) {
  if (operation.op === 'limit.reset') return reset(limits, operation, nowMs);
  if (operation.op === 'limit.configure') return configure(limits, operation, nowMs);
  return take(limits, operation, nowMs);
}

const policyOf = ({ owner }) => owner.split('/')[0];
/** A hold counts under the rules of its scope: a policy, or one rule that came with its request. */
const scopeOf = (rule) => policyOf(rule) || idOf(rule);
const isConcurrent = ({ kind }) => kind === 'concurrent';
const atLeastZero = (amount) => Math.max(0, Number(amount));

function usageOf({ usages }, rule, nowMs) {
  const stored = usages.find((usage) => idOf(usage.rule) === idOf(rule));
  return usageAt(stored, nowMs);
}

export function withChanges(rules, changes = {}) {
  return rules.map((rule) => {
    const { limit = rule.limit, burst, ...calendar } = changes[rule.name] ?? {};
    const hasOwnBurst = rule.burst !== rule.limit;
    return {
      ...rule,
      limit,
      burst: burst ?? (hasOwnBurst ? rule.burst : limit),
      calendar:
        calendar.tz || calendar.startDay ? { ...rule.calendar, ...calendar } : rule.calendar,
    };
  });
}

/** The policy, then the plan, then the key's own changes. */
function rulesOf({ plans }, ruleSet, nowMs) {
  const set = openAt(plans, nowMs).find(({ policy }) => policy === ruleSet.policy);
  return set
    ? withChanges(ruleSet.plans?.get(set.plan) ?? ruleSet.rules, set.rules)
    : ruleSet.rules;
}

function take(limits, operation, nowMs) {
  const { ruleSet, force, hold, settle } = operation;
  const cost = BigInt(operation.cost);
  const rules = rulesOf(limits, ruleSet, nowMs);
  const scope = scopeOf(rules[0]);
  const open = openAt(limits.holds, nowMs);
  const own = open.find((it) => it.scope === scope && it.id === holdIdOf(operation));
  const others = open.filter((it) => it.scope === scope && it !== own);
  const isLost = settle !== undefined && own === undefined && !force;
  if (isLost && !ruleSet.shadow) return [HOLD_LOST, limits];

  function canNeverPass(rule) {
    const total = sumOf(others) + cost;
    if (force) return usedRoundedDown(usageOf(limits, rule, nowMs)) + total > MAX_USED;
    if (hold && total > MAX_USED) return true;
    return !isConcurrent(rule) && rule.limit > 0 && cost > rule.burst;
  }
  if (!covers(own, cost) && rules.some(canNeverPass)) return [{ outcome: 'cost_too_high' }, limits];

  function fits(rule, atMs) {
    const holds = openAt(others, atMs);
    // A renewal has its place already.
    if (isConcurrent(rule)) return Boolean(hold && own) || holds.length < rule.limit;
    return usedRoundedUp(usageOf(limits, rule, atMs)) + sumOf(holds) + cost <= rule.burst;
  }
  const waits = rules.map((rule) => {
    if (force || cost < 0n || covers(own, cost)) return 0;
    return rule.limit === 0 ? NEVER_MS : waitUntil((atMs) => fits(rule, atMs), nowMs);
  });
  const passes = waits.every((waitMs) => waitMs === 0);

  if (operation.op === 'limit.peek' || !passes || isLost) {
    const standings = describe(limits, ruleSet, rules, waits, nowMs);
    if (operation.op === 'limit.take' && !ruleSet.shadow)
      return [{ outcome: 'rate_limited', ...standings }, limits];
    const allowed = passes || ruleSet.shadow;
    return [{ outcome: 'limit', allowed, ...standings, ...(hold && { holdId: hold.id }) }, limits];
  }

  const holds = open.filter((it) => it !== own);
  if (hold) holds.push({ scope, id: hold.id, amount: cost, untilMs: nowMs + hold.ms });
  if (holds.length > MAX_HOLDS) return [{ outcome: 'too_many_holds' }, limits];
  const after = { ...withCharge(limits, rules, hold ? 0n : cost, nowMs), holds };
  const result = {
    outcome: 'limit',
    allowed: true,
    ...describe(after, ruleSet, rules, waits, nowMs),
    ...reportOf(operation, own),
  };
  return hold || cost <= 0n ? [result, after] : [result, ...withNotices(after, rules, nowMs)];
}

function withCharge(limits, rules, cost, nowMs) {
  const untouched = limits.usages.filter(({ rule }) => !rules.map(idOf).includes(idOf(rule)));
  const touched = rules
    .filter((rule) => !isConcurrent(rule))
    .flatMap((rule) => charged(usageOf(limits, rule, nowMs), rule, cost, nowMs) ?? []);
  return { ...limits, usages: [...untouched, ...touched] };
}

function describe(limits, ruleSet, rules, waits, nowMs) {
  const holds = openAt(limits.holds, nowMs).filter(({ scope }) => scope === scopeOf(rules[0]));
  const standings = rules.map((rule, index) => {
    const terms = { limit: rule.limit, retryAfterMs: waits[index] };
    if (isConcurrent(rule)) {
      const resetMs = Math.max(nowMs, ...holds.map(({ untilMs }) => untilMs)) - nowMs;
      const used = holds.length;
      return { ...terms, used, remaining: atLeastZero(rule.limit - used), resetMs };
    }
    const usage = usageOf(limits, rule, nowMs);
    const used = usedRoundedUp(usage);
    const remaining = rule.limit === 0 ? 0 : atLeastZero(BigInt(rule.burst) - used - sumOf(holds));
    return { ...terms, used: Number(used), remaining, resetMs: resetMsOf(usage, nowMs) };
  });
  const calendarsOf = (some) =>
    some.map(({ calendar }) => [calendar?.tz, calendar?.startDay]).join();
  return {
    standings,
    ...(holds.length > 0 && { held: Number(sumOf(holds)) }),
    ...(calendarsOf(rules) !== calendarsOf(ruleSet.rules) && { hasOwnCalendar: true }),
  };
}

/** A notice remembers a crossing, until its period ends or the rule has one at another limit. */
function withNotices(limits, rules, nowMs) {
  let { notices } = limits;
  const crossings = [];
  for (const rule of rules.filter(({ notifyAt, limit }) => notifyAt && limit > 0)) {
    const { owner, limit } = rule;
    const { parts: used, endMs } = usageOf(limits, rule, nowMs);
    const isCurrent = (it) => it.owner === owner && it.limit === limit && it.endMs === endMs;
    for (const percent of rule.notifyAt) {
      if (100n * used < BigInt(percent) * BigInt(limit)) continue;
      if (notices.some((it) => isCurrent(it) && it.percent === percent)) continue;
      crossings.push({
        policy: policyOf(rule),
        rule: rule.name,
        percent,
        used: Number(used),
        limit,
      });
      notices = notices.filter((it) => it.owner !== owner || isCurrent(it));
      notices.push({ owner, limit, endMs, percent });
    }
  }
  return [{ ...limits, notices }, crossings];
}

function reset(limits, { policy, rule }, nowMs) {
  function stays(scope) {
    if (rule) return scope !== scopeOf(rule);
    if (policy === undefined) return false;
    return policy === '' ? !scope.startsWith(' ') : scope !== policy;
  }
  const after = {
    usages: limits.usages.filter((usage) => stays(scopeOf(usage.rule))),
    holds: limits.holds.filter(({ scope }) => stays(scope)),
    notices: limits.notices.filter((notice) => stays(policyOf(notice))),
    plans: limits.plans,
  };
  const isUnchanged = Object.keys(after).every(
    (part) => after[part].length === limits[part].length,
  );
  const isInUse =
    limits.usages.some((usage) => usageAt(usage, nowMs)) || openAt(limits.holds, nowMs).length > 0;
  const outcome = policy === undefined && !isInUse ? 'absent' : 'done';
  return [{ outcome }, isUnchanged ? limits : after];
}

function configure(limits, { ruleSet: { policy }, plan, rules, ttlMs = Infinity }, nowMs) {
  const plans = limits.plans.filter((other) => other.policy !== policy);
  if (plan || rules) plans.push({ policy, plan, rules, untilMs: nowMs + ttlMs });
  return [{ outcome: 'configured' }, { ...limits, plans }];
}

/** The key's item in a listing, but for its name and the spelling of each `per`. */
export function listLimits(limits, nowMs) {
  const holds = openAt(limits.holds, nowMs);
  const usages = limits.usages.flatMap((usage) => usageAt(usage, nowMs) ?? []);
  const plans = openAt(limits.plans, nowMs).map(({ untilMs, ...set }) => ({
    ...set,
    ttlMs: untilMs === Infinity ? null : untilMs - nowMs,
  }));
  if (holds.length + usages.length + plans.length === 0) return undefined;
  const heldBy = (some) => (some.length > 0 ? Number(sumOf(some)) : undefined);
  const listUsage = (usage) => {
    const { owner, name, kind, limit, burst } = usage.rule;
    const used = Number(usedRoundedUp(usage));
    const held = heldBy(holds.filter(({ scope }) => scope === scopeOf(usage.rule)));
    return {
      ...(owner && { policy: policyOf(usage.rule), rule: name }),
      limit,
      burst: burst === limit ? undefined : burst,
      window: kind === 'window' ? 'fixed' : undefined,
      used,
      held,
      remaining: atLeastZero(burst - used - (held ?? 0)),
      resetMs: resetMsOf(usage, nowMs),
    };
  };
  return {
    limits: usages.map(listUsage),
    held: heldBy(holds),
    ...listHolds(holds, nowMs, ({ scope, amount }) => ({
      cost: Number(amount),
      policy: scope.startsWith(' ') ? undefined : scope,
    })),
    plans: plans.length > 0 ? plans : undefined,
  };
}
