/** Two ways to pay for work whose cost is known only afterwards. */
import { WINDOW_MS } from './customer.js';

export interface Work {
  readonly key: string;
  readonly id: string;
  readonly estimate: number;
  readonly holdMs: number;
}

/** Its batches have one op for each of `BOUNDS`, in that order. */
export interface Recipe {
  readonly slotRule: object;
  /** The step whose period the work is charged to. */
  readonly chargedAt: 'reserve' | 'settle';
  reserve(work: Work): object[];
  settle(work: Work, cost: number): object[];
}

export const HOLDS: Recipe = {
  slotRule: { window: 'concurrent' },
  chargedAt: 'settle',
  reserve: ({ key, id, estimate, holdMs }) =>
    opsOf(key, estimate, estimate, { hold: `${holdMs}ms`, holdId: id }),
  settle: ({ key, id }, cost) => opsOf(key, cost, cost, { settle: id }),
};

/** Takes an estimate, and forces the difference. A slot is a take of 1 that is refunded. */
export const ESTIMATES: Recipe = {
  // The window's end is what frees the slots of dead callers.
  slotRule: { window: 'fixed', per: `${WINDOW_MS}ms` },
  chargedAt: 'reserve',
  reserve: ({ key, estimate }) => opsOf(key, 1, estimate),
  settle: ({ key, estimate }, cost) => [
    ...takesOf(key, -1, cost - estimate, { force: true }),
    { op: 'counter.increment', key, by: estimate - cost },
  ],
};

function opsOf(key: string, slotCost: number, cost: number, args = {}): object[] {
  return [
    ...takesOf(key, slotCost, cost, args),
    { op: 'counter.increment', key, by: -cost, min: 0, ...args },
  ];
}

function takesOf(key: string, slotCost: number, cost: number, args: object): object[] {
  return [
    { op: 'limit.take', key, policy: 'slots', cost: slotCost, ...args },
    { op: 'limit.take', key, policy: 'quota', cost, ...args },
    { op: 'limit.take', key, policy: 'window', cost, ...args },
  ];
}
