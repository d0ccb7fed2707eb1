/** What the view reads of /v1/usage. Numbers come as digits. */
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

/** How the key stands under one rule. */
export interface Standing {
  limit: string;
  /** A concurrent rule has none. */
  per?: string;
  burst?: string;
  window?: 'fixed' | 'concurrent';
  tz?: string;
  startDay?: string;
  used: string;
  remaining: string;
  resetMs: string;
  retryAfterMs?: string;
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

export function isQuota({ per = '' }: Standing): boolean {
  return /^[a-z]/.test(per);
}

export function isBucket(standing: Standing): boolean {
  return standing.window === undefined && !isQuota(standing);
}
