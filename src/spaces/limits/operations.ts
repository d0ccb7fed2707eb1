/** Limits: how much of its rate limits and quotas each key has used. */
import type { Declaration } from '../../store/key-spaces.js';
import type { Absent, Done } from '../../store/results.js';
import { type Charge, type Standing, tightestOf } from './judge.js';
import type { Rule } from './rule.js';
import type { ListedUsage, Usage } from './usage.js';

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

/** Forgets usage. Without `policy` it forgets all, and says whether there was any. */
export interface LimitReset {
  op: 'limit.reset';
  key: string;
  /** Empty for the rules that came with their requests. */
  policy?: string;
  /** Only this one. */
  rule?: Rule;
}

export type LimitOperation = LimitTake | LimitPeek | LimitReset;

/** A take that was allowed, or a peek. */
export interface LimitState {
  outcome: 'limit';
  allowed: boolean;
  /** One for each rule. */
  standings: Standing[];
}

export interface RateLimited {
  outcome: 'rate_limited';
  standings: Standing[];
}

export interface CostTooHigh {
  outcome: 'cost_too_high';
}

export interface ListedLimits {
  key: string;
  limits: ListedUsage[];
}

/** Each usage says when it is over. */
export interface SavedLimits {
  kind: 'limits';
  key: string;
  usages: readonly Usage[];
}

declare module '../../store/key-spaces.js' {
  interface SpaceTypes {
    limits: {
      operation: LimitOperation;
      results: {
        'limit.take': LimitState | RateLimited | CostTooHigh;
        'limit.peek': LimitState | CostTooHigh;
        'limit.reset': Done | Absent;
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
  },
  outcomes: {
    limit: 'answer',
    done: 'answer',
    absent: 'answer',
    rate_limited: 'refusal',
    cost_too_high: 'refusal',
  },
  waitMs: (refusal) =>
    refusal.outcome === 'rate_limited' ? tightestOf(refusal.standings).retryAfterMs : Infinity,
};

function describeCharge({ op, ruleSet, cost, force }: LimitTake | LimitPeek): unknown[] {
  // A policy goes by its name, so that a retry outlives a change of its rules.
  return [op, cost, force, ruleSet.policy || describeRule(ruleSet.rules[0])];
}

function describeRule({ kind, perMs, limit, burst, calendar }: Rule): unknown[] {
  return [kind, perMs, limit, burst, calendar?.tz, calendar?.startDay];
}
