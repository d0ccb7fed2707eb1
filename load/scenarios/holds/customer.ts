/** What a customer of the gateway may use, and what its callers saw. */

export const SLOTS = 3;
export const WINDOW_MS = 1000;
export const QUOTA_PERIOD_MS = 60_000;
export const NOTIFY_AT = Array.from({ length: 20 }, (_, index) => 5 * (index + 1));

export const BOUNDS = ['slots', 'quota', 'window', 'credits'] as const;
export type Bound = (typeof BOUNDS)[number];
export type Allowance = Record<Exclude<Bound, 'slots'>, number>;

const AMPLE: Allowance = { quota: 2000, window: 2000, credits: 3000 };
/** Each bound is the tightest for some customers, so that every one of them is reached. */
export const ALLOWANCES: Allowance[] = [
  AMPLE,
  { ...AMPLE, credits: 150 },
  { ...AMPLE, quota: 200 },
  { ...AMPLE, window: 80 },
  { ...AMPLE, window: 60 },
];

/** By the time of day. The service acted at some moment between the two. */
export interface Span {
  readonly sentMs: number;
  readonly repliedMs: number;
}

/** The true cost of one piece of work, and what the service said when it was charged. */
export interface Charge extends Span {
  readonly cost: number;
  readonly quotaResetMs: number;
  readonly windowResetMs: number;
}

export interface Customer extends Allowance {
  /** Of its limits and of its counter. */
  readonly key: string;
  readonly charges: Charge[];
  /** The times in which a caller was sure to have a slot. */
  readonly slotUses: { fromMs: number; toMs: number }[];
  /** The least that any reply showed of the balance, less what was held. */
  leastBalance: number;
}

/** A policy for each rule, because a reply describes only one rule of its policy. */
export function policiesWith(slotRule: object): object {
  const window = { limit: AMPLE.window, per: `${WINDOW_MS}ms`, window: 'fixed' };
  return {
    slots: { rules: [{ name: 'slots', limit: SLOTS, ...slotRule }] },
    quota: { rules: [{ name: 'quota', limit: AMPLE.quota, per: 'minute', notifyAt: NOTIFY_AT }] },
    window: { rules: [{ name: 'window', ...window }] },
  };
}

export function spentBy({ charges }: Pick<Customer, 'charges'>): number {
  return charges.reduce((sum, { cost }) => sum + cost, 0);
}
