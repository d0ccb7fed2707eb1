/** Whether a take passes, and what it leaves. `redis/` does the same in Lua. */
import type { Holding } from '../../store/holds.js';
import { periodAt } from './calendar.js';
import { type Rule, type RuleSet, sharesUsage } from './rule.js';
import { type Instant, isNothingLeft, MAX_USED, type Usage } from './usage.js';
import { usageAt, usageOf, waitMs, wholeUsed } from './usage.js';

/** As a `retryAfterMs`: no wait helps, since the limit is 0. */
export const NEVER_MS = Number.MAX_SAFE_INTEGER;

export interface Charge extends Holding {
  readonly ruleSet: RuleSet;
  /** A negative one is a refund, and has no hold. */
  readonly cost: number;
  /** Charges even past the limit, and settles even a hold that has ended. */
  readonly force: boolean;
}

/** How a key stands under one rule. */
export interface Standing {
  limit: number;
  /** Under a concurrent rule, the number of open holds. */
  used: number;
  remaining: number;
  resetMs: number;
  /** 0 if this rule lets the cost pass. */
  retryAfterMs: number;
}

/** Some open holds of a key, all under one rule set. */
export interface Held {
  readonly count: number;
  readonly amount: number;
  /** The time until the last one runs out. */
  readonly lastMs: number;
}

/** One open hold, which runs out after `lastMs`. */
export type OneHeld = Omit<Held, 'count'>;

export interface Holds {
  /** The one that the charge renews or settles, if it is open. */
  readonly own: OneHeld | undefined;
  readonly others: Held;
  /** Each of `others`, the first to run out first. Only a refusal asks. */
  eachOther(): readonly OneHeld[];
}

export const NO_HOLDS: Holds = {
  own: undefined,
  others: { count: 0, amount: 0, lastMs: 0 },
  eachOther: () => [],
};

export interface Verdict {
  /** One for each rule: after the charge if there was one, and otherwise as it is. */
  standings: Standing[];
  held: Held;
  /** All that the key is to keep from now on. Without it, nothing is charged or held. */
  usages: Usage[] | undefined;
}

/** `rules` are those that apply to the key. Gives `undefined` for a cost that could never pass. */
export function judge(
  { cost, force, hold }: Charge,
  rules: readonly Rule[],
  stored: readonly Usage[],
  holds: Holds,
  now: Instant,
  isPeek: boolean,
): Verdict | undefined {
  const { own, others } = holds;
  const found = rules.map((rule) => findUsage(stored, rule, now));
  // No more than was held always passes.
  const isAssured = own !== undefined && cost <= own.amount;
  const keepsPlace = own !== undefined && hold !== undefined;
  let waits: number[] | undefined;
  for (let i = 0; i < rules.length; i++) {
    const rule = rules[i];
    if (force && !isAssured && (found[i]?.used ?? 0) + others.amount + cost > MAX_USED)
      return undefined;
    if (force || isAssured || cost < 0) continue;
    if (cost > rule.burst && rule.limit > 0 && rule.kind !== 'concurrent') return undefined;
    const ms =
      rule.kind === 'concurrent' && keepsPlace && rule.limit > 0
        ? 0
        : waitFor(cost, rule, found[i], holds, now);
    if (ms > 0) (waits ??= [])[i] = ms;
  }
  // Under concurrent rules alone, nothing else bounds the sum.
  if (hold !== undefined && !isAssured && others.amount + cost > MAX_USED) return undefined;
  if (isPeek || waits !== undefined) {
    const held = plus(others, own);
    const standings = rules.map((rule, i) => standingOf(rule, found[i], held, now));
    waits?.forEach((ms, i) => (standings[i].retryAfterMs = ms));
    return { standings, held, usages: undefined };
  }

  const held = plus(others, hold && { amount: cost, lastMs: hold.ms });
  const usages = stored.filter(
    (other) => !rules.some((rule) => sharesUsage(rule, other)) && usageAt(other, now),
  );
  const standings = rules.map((rule, i) => {
    const usage = charge(hold ? 0 : cost, rule, found[i], now);
    if (usage !== undefined) usages.push(usage);
    return standingOf(rule, usage, held, now);
  });
  return { standings, held, usages };
}

export function isHeldBack(standings: readonly Standing[]): boolean {
  return standings.some(({ retryAfterMs }) => retryAfterMs > 0);
}

/** The rule that makes the caller wait longest, or else the one with the least left. */
export function tightestOf(standings: readonly Standing[]): Standing {
  return standings.reduce((a, b) => {
    const lead = b.retryAfterMs - a.retryAfterMs || a.remaining - b.remaining;
    return (lead || b.resetMs - a.resetMs) > 0 ? b : a;
  });
}

function findUsage(stored: readonly Usage[], rule: Rule, now: Instant): Usage | undefined {
  for (const usage of stored) if (sharesUsage(rule, usage)) return usageAt(usage, now);
  return undefined;
}

function plus(held: Held, one: OneHeld | undefined): Held {
  if (one === undefined) return held;
  const { count, amount, lastMs } = held;
  return { count: count + 1, amount: amount + one.amount, lastMs: Math.max(lastMs, one.lastMs) };
}

/** How long until `cost` fits under one rule, if no hold is settled or renewed meanwhile. */
function waitFor(
  cost: number,
  rule: Rule,
  usage: Usage | undefined,
  holds: Holds,
  now: Instant,
): number {
  if (rule.limit === 0) return NEVER_MS;
  const { count, amount } = holds.others;
  if (rule.kind === 'concurrent') {
    return count < rule.limit ? 0 : holds.eachOther()[count - rule.limit].lastMs;
  }
  let level = rule.burst - cost - amount;
  let bestMs = waitForLevel(level, usage, now);
  if (bestMs === 0 || count === 0) return bestMs;
  for (const hold of holds.eachOther()) {
    if (hold.lastMs >= bestMs) break;
    level += hold.amount;
    bestMs = Math.max(hold.lastMs, waitForLevel(level, usage, now));
  }
  return bestMs;
}

function waitForLevel(level: number, usage: Usage | undefined, now: Instant): number {
  if (level < 0) return Infinity;
  return usage === undefined || wholeUsed(usage) <= level ? 0 : waitMs(usage, level, now);
}

function charge(
  cost: number,
  rule: Rule,
  usage: Usage | undefined,
  now: Instant,
): Usage | undefined {
  const used = (usage?.used ?? 0) + cost;
  const fraction = usage?.fraction ?? 0;
  if (rule.kind === 'concurrent' || isNothingLeft(used, fraction)) return undefined;
  // A usage needs a rate at which to drain, also while its key is suspended.
  const terms = rule.limit > 0 ? rule : (usage ?? { ...rule, limit: 1, burst: 1 });
  return usageOf(terms, used, fraction, usage?.timeMs ?? firstTimeMs(rule, now));
}

function firstTimeMs({ kind, perMs, calendar }: Rule, now: Instant): number {
  if (calendar) return periodAt(calendar, now.timeOfDayMs).endMs;
  return kind === 'window' ? now.steadyMs + perMs : now.steadyMs;
}

function standingOf(rule: Rule, usage: Usage | undefined, held: Held, now: Instant): Standing {
  const { limit } = rule;
  if (rule.kind === 'concurrent') {
    const remaining = Math.max(0, limit - held.count);
    return { limit, used: held.count, remaining, resetMs: held.lastMs, retryAfterMs: 0 };
  }
  const used = usage ? wholeUsed(usage) : 0;
  const remaining = limit > 0 ? Math.max(0, rule.burst - used - held.amount) : 0;
  return { limit, used, remaining, resetMs: usage ? waitMs(usage, 0, now) : 0, retryAfterMs: 0 };
}
