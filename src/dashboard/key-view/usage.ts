/** What the view reads of /v1/usage. Numbers come as digits. */
import type { Standing } from '../shared/standing.js';

export interface Usage {
  policies: Policy[];
  otherLimits: OtherLimit[];
  holdCount?: string;
  holds?: { id: string; policy?: string; cost: string; ttlMs: string }[];
  plans?: KeyPlan[];
  nowMs: string;
}

export interface Policy {
  name: string;
  shadow: boolean;
  planNames: string[];
  rules: Rule[];
  held?: string;
}

export interface Rule extends Standing {
  name: string;
  allowed: boolean;
}

/** Under a rule that came with its request, or under one that the config file no longer has. */
export interface OtherLimit extends Standing {
  policy?: string;
  rule?: string;
  held?: string;
}

export type RuleChange = Partial<Record<'limit' | 'burst' | 'tz' | 'startDay', string>>;

export interface KeyPlan {
  policy: string;
  plan?: string;
  rules?: Record<string, RuleChange>;
  ttlMs: string | null;
}

export function planUnder(policy: string, { plans }: Usage): KeyPlan | undefined {
  return plans?.find((it) => it.policy === policy);
}
