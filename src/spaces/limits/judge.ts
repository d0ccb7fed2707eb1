/** Whether a take passes, and what it leaves. `spaces/limits/redis/lua.ts` does the same in Redis. */
import { periodAt } from './calendar.js';
import { type Rule, type RuleSet, sharesUsage } from './rule.js';
import { type Instant, isAtRest, MAX_USED, type Usage, usageAt, usageOf } from './usage.js';
import { waitMs, wholeUsed } from './usage.js';

export interface Charge {
  readonly ruleSet: RuleSet;
  /** A negative one is a refund. */
  readonly cost: number;
  /** Charges even past the limit. */
  readonly force: boolean;
}

/** How a key stands under one rule. */
export interface Standing {
  limit: number;
  used: number;
  remaining: number;
  resetMs: number;
  /** 0 if this rule lets the cost pass. */
  retryAfterMs: number;
}

export interface Verdict {
  /** One for each rule: after the charge if there was one, and otherwise as it is. */
  standings: Standing[];
  /** All that the key is to keep from now on. Without it, nothing is charged. */
  usages: Usage[] | undefined;
}

/** Gives `undefined` for a cost that could never pass. */
export function judge(
  { ruleSet: { rules }, cost, force }: Charge,
  stored: readonly Usage[],
  now: Instant,
  isPeek: boolean,
): Verdict | undefined {
  const found = rules.map((rule) => findUsage(stored, rule, now));
  let passes = true;
  for (let i = 0; i < rules.length; i++) {
    if (force ? (found[i]?.used ?? 0) + cost > MAX_USED : cost > rules[i].burst) return undefined;
    passes &&= force || fits(cost, rules[i], found[i]);
  }
  if (isPeek || !passes) {
    const standings = rules.map((rule, i) => standingOf(rule, found[i], now));
    for (const [i, usage] of found.entries()) {
      if (usage === undefined || force || fits(cost, rules[i], usage)) continue;
      standings[i].retryAfterMs = waitMs(usage, rules[i].burst - cost, now);
    }
    return { standings, usages: undefined };
  }

  const usages = stored.filter(
    (other) => !rules.some((rule) => sharesUsage(rule, other)) && usageAt(other, now),
  );
  const standings = rules.map((rule, i) => {
    const usage = charge(cost, rule, found[i], now);
    if (usage !== undefined) usages.push(usage);
    return standingOf(rule, usage, now);
  });
  return { standings, usages };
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

function fits(cost: number, rule: Rule, usage: Usage | undefined): boolean {
  return cost < 0 || usage === undefined || wholeUsed(usage) + cost <= rule.burst;
}

function charge(
  cost: number,
  rule: Rule,
  usage: Usage | undefined,
  now: Instant,
): Usage | undefined {
  const used = (usage?.used ?? 0) + cost;
  const fraction = usage?.fraction ?? 0;
  if (isAtRest(used, fraction)) return undefined;
  return usageOf(rule, used, fraction, usage?.timeMs ?? firstTimeMs(rule, now));
}

function firstTimeMs({ kind, perMs, calendar }: Rule, now: Instant): number {
  if (calendar) return periodAt(calendar, now.timeOfDayMs).endMs;
  return kind === 'window' ? now.steadyMs + perMs : now.steadyMs;
}

function standingOf({ limit, burst }: Rule, usage: Usage | undefined, now: Instant): Standing {
  const used = usage ? wholeUsed(usage) : 0;
  const resetMs = usage ? waitMs(usage, 0, now) : 0;
  return { limit, used, remaining: Math.max(0, burst - used), resetMs, retryAfterMs: 0 };
}
