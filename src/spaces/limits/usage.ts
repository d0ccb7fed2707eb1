/**
 * How much of a rule a key has used, in whole numbers only. `redis/lua/usages.ts` does the same
 * arithmetic inside Redis.
 */
import { isQuota, policyOf, type Terms } from './rule.js';

/** With the largest cost on top, this is still exact in a double. */
export const MAX_USED = 8e15;
/** A debt is kept for a hundred years at most. */
export const MAX_WAIT_MS = 36_500 * 86_400_000;

/** It holds the terms under which it was last charged, and a bucket refills at that rate. */
export interface Usage extends Terms {
  /** The usage is exactly `used + fraction / perMs`. Only a bucket has a fraction. */
  readonly used: number;
  readonly fraction: number;
  /** For a bucket, when that was so. For a window or a quota, when it ends. */
  readonly timeMs: number;
}

/** Durations run on a store's steady clock, and quotas by the time of day. */
export interface Instant {
  readonly steadyMs: number;
  readonly timeOfDayMs: number;
}

/** One limit of a key, in a listing. */
export interface ListedUsage {
  policy?: string;
  rule?: string;
  limit: number;
  per: string;
  burst?: number;
  window?: 'fixed';
  used: number;
  /** The sum of the open holds that count under it, while there are any. */
  held?: number;
  remaining: number;
  resetMs: number;
}

export function usageOf(terms: Terms, used: number, fraction: number, timeMs: number): Usage {
  const { owner, kind, perMs, limit, burst } = terms;
  return { owner, kind, perMs, limit, burst, used, fraction, timeMs };
}

/** For another steady clock, which is `shiftMs` ahead. */
export function shifted(usage: Usage, shiftMs: number): Usage {
  if (isQuota(usage) || shiftMs === 0) return usage;
  return usageOf(usage, usage.used, usage.fraction, usage.timeMs + shiftMs);
}

export function clockOf(terms: Terms, now: Instant): number {
  return isQuota(terms) ? now.timeOfDayMs : now.steadyMs;
}

/** What is left of a stored usage, or `undefined` if nothing is. */
export function usageAt(stored: Usage, now: Instant): Usage | undefined {
  const nowMs = clockOf(stored, now);
  if (stored.kind !== 'bucket') return nowMs < stored.timeMs ? stored : undefined;
  if (nowMs <= stored.timeMs) return stored;
  const refill = divide(nowMs - stored.timeMs, stored.limit, stored.perMs);
  const borrows = refill.remainder > stored.fraction;
  const used = stored.used - refill.quotient - (borrows ? 1 : 0);
  const fraction = stored.fraction - refill.remainder + (borrows ? stored.perMs : 0);
  return isNothingLeft(used, fraction) ? undefined : usageOf(stored, used, fraction, nowMs);
}

export function isNothingLeft(used: number, fraction: number): boolean {
  return used < 0 || (used === 0 && fraction === 0);
}

/** A part of a token cannot be spent, so it counts as used. */
export function wholeUsed({ used, fraction }: Usage): number {
  return fraction > 0 ? used + 1 : used;
}

/** How long until no more than `level` is used, rounded up. `usage` is as `usageAt` gave it. */
export function waitMs(usage: Usage, level: number, now: Instant): number {
  const aheadMs = usage.timeMs - clockOf(usage, now);
  if (usage.kind !== 'bucket') return aheadMs;
  const { quotient, remainder } = divide(usage.used - level, usage.perMs, usage.limit);
  const drainMs = quotient + Math.ceil((remainder + usage.fraction) / usage.limit);
  return Math.min(aheadMs + drainMs, MAX_WAIT_MS);
}

export function listUsages(
  stored: readonly Usage[],
  now: Instant,
  heldUnder?: (usage: Usage) => number | undefined,
): ListedUsage[] {
  return stored.flatMap((each) => {
    const usage = usageAt(each, now);
    if (usage === undefined) return [];
    const { owner, kind, limit, burst, perMs } = usage;
    const policy = policyOf(usage);
    const used = wholeUsed(usage);
    const held = heldUnder?.(usage);
    return {
      ...(owner && { policy, rule: owner.slice(policy.length + 1) }),
      limit,
      per: isQuota(usage) ? kind : asDuration(perMs),
      ...(burst !== limit && { burst }),
      ...(kind === 'window' && { window: 'fixed' as const }),
      used,
      ...(held !== undefined && { held }),
      remaining: Math.max(0, burst - used - (held ?? 0)),
      resetMs: waitMs(usage, 0, now),
    };
  });
}

/** Divides `a * b`. A quotient past 2^53 is only close, which is far beyond any usage or wait. */
function divide(a: number, b: number, divisor: number): { quotient: number; remainder: number } {
  const product = a * b;
  if (product <= Number.MAX_SAFE_INTEGER) {
    const quotient = Math.floor(product / divisor);
    return { quotient, remainder: product - quotient * divisor };
  }
  const exact = BigInt(a) * BigInt(b);
  return { quotient: Number(exact / BigInt(divisor)), remainder: Number(exact % BigInt(divisor)) };
}

export function asDuration(ms: number): string {
  for (const [unit, unitMs] of Object.entries({ h: 3_600_000, m: 60_000, s: 1000 })) {
    if (ms % unitMs === 0) return `${ms / unitMs}${unit}`;
  }
  return `${ms}ms`;
}
