/** All that is kept for one key of this space, as plain data: for listings, exports and the disk. */
import { type Hold, soonestOf } from '../../store/holds.js';
import type { Crossing, Notice } from './crossings.js';
import type { KeyPlan, RuleChanges } from './plans.js';
import { policyOf, type RuleSet, type Terms } from './rule.js';
import { type Instant, type ListedUsage, listUsages, shifted, type Usage } from './usage.js';

export interface LimitHold extends Hold<number> {
  /** See `scopeOf`. */
  scope: string;
}

/** The lists that most keys lack are absent unless they have an item. */
export interface KeyState {
  usages: readonly Usage[];
  holds?: readonly LimitHold[];
  plans?: readonly KeyPlan[];
  notices?: readonly Notice[];
  /** Those not yet published. An export leaves them to the service that made it. */
  crossings?: readonly Crossing[];
}

/**
 * A hold counts under the rules that share its scope. That is the policy's name, or for a rule that
 * came with its request, a text such as `:bucket:1000` that no policy can be called.
 */
export function scopeOf({ policy, rules }: Pick<RuleSet, 'policy' | 'rules'>): string {
  return policy || scopeOfTerms(rules[0]);
}

export function scopeOfTerms(terms: Terms): string {
  return policyOf(terms) || `:${terms.kind}:${terms.perMs}`;
}

/** Empty for a rule that came with its request. */
export function policyOfScope(scope: string): string {
  return scope.startsWith(':') ? '' : scope;
}

/** Leaves out the lists that are empty. */
export function keyStateOf({ usages, holds, plans, notices, crossings }: KeyState): KeyState {
  const state: KeyState = { usages };
  if (holds?.length) state.holds = holds;
  if (plans?.length) state.plans = plans;
  if (notices?.length) state.notices = notices;
  if (crossings?.length) state.crossings = crossings;
  return state;
}

export function hasMoreThanUsages({ holds, plans, notices, crossings }: KeyState): boolean {
  return (holds ?? plans ?? notices ?? crossings) !== undefined;
}

/** For another steady clock, which is `shiftMs` ahead. */
export function shiftedState(state: KeyState, shiftMs: number): KeyState {
  const shift = <T extends { untilMs?: number }>(it: T): T =>
    it.untilMs === undefined ? it : { ...it, untilMs: it.untilMs + shiftMs };
  const usages = state.usages.map((usage) => shifted(usage, shiftMs));
  return keyStateOf({
    ...state,
    usages,
    holds: state.holds?.map(shift),
    plans: state.plans?.map(shift),
  });
}

export interface ListedLimits {
  key: string;
  limits: ListedUsage[];
  /** While the key has open holds: their sum and number, and the first few to run out. */
  held?: number;
  holdCount?: number;
  holds?: { id: string; policy?: string; cost: number; ttlMs: number }[];
  plans?: { policy: string; plan?: string; rules?: RuleChanges; ttlMs: number | null }[];
}

/** The holds and plans of `state` have not run out. Gives nothing for a key that is absent to users. */
export function listKey(
  key: string,
  { usages, holds = [], plans = [] }: KeyState,
  now: Instant,
): ListedLimits | undefined {
  const sum = (some: readonly LimitHold[]): number => some.reduce((all, it) => all + it.amount, 0);
  const heldUnder = (usage: Usage): number | undefined => {
    const own = holds.filter(({ scope }) => scope === scopeOfTerms(usage));
    return own.length > 0 ? sum(own) : undefined;
  };
  const listed: ListedLimits = { key, limits: listUsages(usages, now, heldUnder) };
  if (holds.length > 0) {
    listed.held = sum(holds);
    listed.holdCount = holds.length;
    listed.holds = soonestOf(holds).map(({ id, scope, amount, untilMs }) => ({
      id,
      ...(policyOfScope(scope) !== '' && { policy: scope }),
      cost: amount,
      ttlMs: untilMs - now.steadyMs,
    }));
  }
  if (plans.length > 0) {
    listed.plans = plans.map(({ untilMs, ...plan }) => ({
      ...plan,
      ttlMs: untilMs === undefined ? null : untilMs - now.steadyMs,
    }));
  }
  return listed.limits.length + holds.length + plans.length > 0 ? listed : undefined;
}
