/** When a key's usage of a quota first reaches a percentage in `notifyAt`. `redis/` does the same in Lua. */
import { type Rule, sharesUsage } from './rule.js';
import type { Usage } from './usage.js';

/** With more than this waiting for the publisher, a key's takes that would add one are refused. */
export const MAX_CROSSINGS_PER_KEY = 256;

/** For the webhooks. */
export interface Crossing {
  policy: string;
  rule: string;
  percent: number;
  used: number;
  limit: number;
}

/** The highest percentage that a key has crossed under one rule, with one limit, in one period. */
export interface Notice {
  /** As a usage's. */
  owner: string;
  limit: number;
  percent: number;
  /** The end of the period, by the time of day. */
  untilMs: number;
}

/** For a take that has added to `usages`. Gives nothing if it crossed no percentage. */
export function crossingsOf(
  policy: string,
  rules: readonly Rule[],
  usages: readonly Usage[],
  notices: readonly Notice[],
): { crossings: Crossing[]; notices: readonly Notice[] } | undefined {
  const crossings: Crossing[] = [];
  for (const rule of rules) {
    const { owner, limit, notifyAt } = rule;
    const usage = notifyAt && limit > 0 && usages.find((it) => sharesUsage(rule, it));
    if (!usage) continue;
    const last = notices.find((it) => it.owner === owner);
    const noticed = last?.limit === limit && last.untilMs === usage.timeMs ? last.percent : 0;
    for (const percent of notifyAt) {
      if (percent <= noticed || usage.used < shareOf(limit, percent)) continue;
      crossings.push({ policy, rule: rule.name, percent, used: usage.used, limit });
      const others = notices.filter((it) => it.owner !== owner);
      notices = [...others, { owner, limit, percent, untilMs: usage.timeMs }];
    }
  }
  return crossings.length > 0 ? { crossings, notices } : undefined;
}

/** Rounded up, and exact although the product may not be. */
function shareOf(limit: number, percent: number): number {
  return Math.floor(limit / 100) * percent + Math.ceil(((limit % 100) * percent) / 100);
}
