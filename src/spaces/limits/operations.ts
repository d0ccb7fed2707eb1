/** Limits: how much of its rate limits and quotas each key has used. */
import { describeHolding, type HoldLost, type HoldReport } from '../../store/holds.js';
import type { Declaration } from '../../store/key-spaces.js';
import type { Absent, Done } from '../../store/results.js';
import { type Charge, type Standing, tightestOf } from './judge.js';
import type { KeyState, ListedLimits } from './key-state.js';
import type { RuleChanges } from './plans.js';
import type { Rule, RuleSet } from './rule.js';

/** Charges `cost` under every rule, or under none. */
export interface LimitTake extends Charge {
  op: 'limit.take';
  key: string;
}

/** Says whether such a take would pass, and changes nothing. */
export interface LimitPeek extends Charge {
  op: 'limit.peek';
  key: string;
}

/** Forgets usage and ends holds, but keeps plans. Without `policy` it forgets all, and says whether there was any. */
export interface LimitReset {
  op: 'limit.reset';
  key: string;
  /** Empty for the rules that came with their requests. */
  policy?: string;
  /** Only this one. */
  rule?: Rule;
  /** The config file lacks `policy`. The key's plan goes too, and it is refused if nothing does. */
  isPolicyGone?: true;
}

/** Replaces what is set for the key under a policy. With neither `plan` nor `rules`, nothing is. */
export interface LimitConfigure {
  op: 'limit.configure';
  key: string;
  ruleSet: RuleSet;
  plan?: string;
  rules?: RuleChanges;
  ttlMs?: number;
}

export type LimitOperation = LimitTake | LimitPeek | LimitReset | LimitConfigure;

interface Standings {
  /** One for each rule. */
  standings: Standing[];
  /** The sum of the open holds under these rules, while there are any. */
  held?: number;
  /** The key's plan gives some quota another time zone or start day than the policy does. */
  hasOwnCalendar?: true;
}

/** A take that was allowed, or a peek. */
export interface LimitState extends Standings, HoldReport {
  outcome: 'limit';
  allowed: boolean;
}

export interface RateLimited extends Standings {
  outcome: 'rate_limited';
}

export interface Configured {
  outcome: 'configured';
}

export interface CostTooHigh {
  outcome: 'cost_too_high';
}

export interface UnknownPolicy {
  outcome: 'unknown_policy';
}

/** Each part says when it is over. */
export interface SavedLimits extends KeyState {
  kind: 'limits';
  key: string;
}

declare module '../../store/key-spaces.js' {
  interface SpaceTypes {
    limits: {
      operation: LimitOperation;
      results: {
        'limit.take': LimitState | RateLimited | CostTooHigh | HoldLost;
        'limit.peek': LimitState | CostTooHigh;
        'limit.reset': Done | Absent | UnknownPolicy;
        'limit.configure': Configured;
      };
      listed: ListedLimits;
      saved: SavedLimits;
      noun: 'limits';
    };
  }
}

export const declaration: Declaration<'limits'> = {
  kind: 'limits',
  keys: { noun: 'limits', removal: 'limit.reset' },
  operations: {
    'limit.take': { writes: true, readsValue: false, fingerprint: describeCharge },
    'limit.peek': { writes: false, readsValue: false, fingerprint: describeCharge },
    'limit.reset': {
      writes: true,
      readsValue: false,
      fingerprint: ({ op, policy, rule }) => [op, policy, rule && describeRule(rule)],
    },
    'limit.configure': {
      writes: true,
      readsValue: false,
      fingerprint: (it) => [it.op, it.ruleSet.policy, it.plan, JSON.stringify(it.rules), it.ttlMs],
    },
  },
  outcomes: {
    configured: 'answer',
    hold_lost: 'refusal',
    limit: 'answer',
    done: 'answer',
    absent: 'answer',
    rate_limited: 'refusal',
    cost_too_high: 'refusal',
    unknown_policy: 'refusal',
  },
  waitMs(refusal) {
    if (refusal.outcome === 'rate_limited') return tightestOf(refusal.standings).retryAfterMs;
    return refusal.outcome === 'cost_too_high' ? Infinity : 0;
  },
};

function describeCharge(charge: LimitTake | LimitPeek): unknown[] {
  const { op, ruleSet, cost, force } = charge;
  // A policy goes by its name, so that a retry outlives a change of its rules.
  return [
    op,
    cost,
    force,
    ruleSet.policy || describeRule(ruleSet.rules[0]),
    ...describeHolding(charge),
  ];
}

function describeRule({ kind, perMs, limit, burst, calendar }: Rule): unknown[] {
  return [kind, perMs, limit, burst, calendar?.tz, calendar?.startDay];
}
