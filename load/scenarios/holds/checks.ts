/** What must hold for a customer, worked out from what its callers did and when. */
import type { Crossing } from '../publication/flaky-sink.js';
import { type Charge, type Customer, NOTIFY_AT, QUOTA_PERIOD_MS, SLOTS } from './customer.js';
import { type Span, spentBy, WINDOW_MS } from './customer.js';

/** The service rounds times, and carries its steady clock over a restart by the time of day. */
export const CLOCK_SLACK_MS = 20;

/** How a customer stands once every hold should have ended. */
export interface Remains extends Span {
  readonly balance: number;
  /** Whether a hold on all the credits that should be left was granted. */
  readonly canHoldAll: boolean;
  readonly slots: number;
  readonly quota: number;
}

export function checkBalance(customer: Customer): string[] {
  const least = Math.min(customer.leastBalance, customer.credits - spentBy(customer));
  return least < 0 ? [`${customer.key}: the balance fell to ${least}`] : [];
}

export function mostSlotsInUse({ slotUses }: Customer): number {
  const steps = slotUses
    .filter(({ fromMs, toMs }) => fromMs < toMs)
    .flatMap(({ fromMs, toMs }) => [
      [fromMs, 1],
      [toMs, -1],
    ])
    .sort(([aMs, aStep], [bMs, bStep]) => aMs - bMs || aStep - bStep);
  let [inUse, most] = [0, 0];
  for (const [, step] of steps) most = Math.max(most, (inUse += step));
  return most;
}

export function checkSlots(customer: Customer): string[] {
  const most = mostSlotsInUse(customer);
  return most > SLOTS ? [`${customer.key}: ${most} slots of ${SLOTS} were in use at once`] : [];
}

export function checkPeriods(customer: Customer): string[] {
  const admitted = {
    quota: Math.max(0, ...spentByPeriod(customer).values()),
    window: mostInOneWindow(customer),
  };
  return (['quota', 'window'] as const)
    .filter((rule) => admitted[rule] > customer[rule])
    .map((rule) => `${customer.key}: one ${rule} of ${customer[rule]} admitted ${admitted[rule]}`);
}

export function checkRemains(customer: Customer, remains: Remains): string[] {
  const balance = customer.credits - spentBy(customer);
  const spent = spentByPeriod(customer);
  const quotas = [remains.sentMs, remains.repliedMs].map(
    (ms) => customer.quota - (spent.get(Math.floor(ms / QUOTA_PERIOD_MS)) ?? 0),
  );
  return [
    remains.balance !== balance && `${remains.balance} credits are left, not ${balance}`,
    !remains.canHoldAll && `its last ${balance} credits cannot be held`,
    remains.slots !== SLOTS && `${remains.slots} slots are free, not ${SLOTS}`,
    !quotas.includes(remains.quota) && `${remains.quota} of the quota is left, not ${quotas[0]}`,
  ].flatMap((problem) => (problem ? `${customer.key}: ${problem}` : []));
}

/** A percentage is due once for each period whose charges add up to it. */
export function checkCrossings(customers: Customer[], arrived: Crossing[]): string[] {
  const counts = new Map<string, { due: number; arrived: number }>();
  const count = (side: 'due' | 'arrived', key: string, percent: number, limit: number): void => {
    const name = `${key}: ${percent}% of ${limit}`;
    const both = counts.get(name) ?? { due: 0, arrived: 0 };
    both[side]++;
    counts.set(name, both);
  };
  for (const customer of customers) {
    for (const spent of spentByPeriod(customer).values()) {
      const reached = NOTIFY_AT.filter((percent) => 100 * spent >= percent * customer.quota);
      for (const percent of reached) count('due', customer.key, percent, customer.quota);
    }
  }
  for (const { key, percent, limit } of arrived) count('arrived', key, percent, limit);
  return [...counts]
    .filter(([, it]) => it.due !== it.arrived)
    .map(([name, it]) => `${name} arrived ${it.arrived} times, not ${it.due}`);
}

/** By minutes since 1970. A request takes under a minute, so only one minute can end as its reply says. */
function spentByPeriod({ charges }: Customer): Map<number, number> {
  const spent = new Map<number, number>();
  for (const { cost, sentMs, quotaResetMs } of charges) {
    const period = Math.ceil((sentMs + quotaResetMs - CLOCK_SLACK_MS) / QUOTA_PERIOD_MS) - 1;
    spent.set(period, (spent.get(period) ?? 0) + cost);
  }
  return spent;
}

/**
 * A reply places its window's end between two times. Windows end at least `WINDOW_MS` apart, so
 * charges whose ends all lie within less than that are of one window.
 */
function mostInOneWindow(customer: Customer): number {
  const earliestEndMs = (it: Charge): number => it.sentMs + it.windowResetMs;
  const latestEndMs = (it: Charge): number => it.repliedMs + it.windowResetMs;
  const sums = customer.charges.map(earliestEndMs).map((fromMs) => {
    const toMs = fromMs + WINDOW_MS - CLOCK_SLACK_MS;
    const isWithin = (it: Charge): boolean => earliestEndMs(it) >= fromMs && latestEndMs(it) < toMs;
    return spentBy({ charges: customer.charges.filter(isWithin) });
  });
  return Math.max(0, ...sums);
}
