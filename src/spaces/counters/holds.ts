/** A counter's holds in listings and saved items, for both engines. */
import { type Hold, soonestOf } from '../../store/holds.js';
import type { ListedCounter } from './operations.js';

type Holds = readonly Hold<bigint>[];

/** The sums of the positive amounts, and of the negative ones. */
export function totalsOf(holds: Holds): { up: bigint; down: bigint } {
  const totals = { up: 0n, down: 0n };
  for (const { amount } of holds) totals[amount < 0n ? 'down' : 'up'] += amount;
  return totals;
}

export function isInRange(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}

/** Whether every hold could be settled in full from `value`, in any order. */
export function leavesRoom(value: bigint, { up, down }: { up: bigint; down: bigint }): boolean {
  return isInRange(value + up) && isInRange(value + down);
}

/** Whether `by` is no more than was held: 0, or of the same sign and no larger. */
export function isCovered(by: bigint, { amount }: Hold<bigint>): boolean {
  return by < 0n ? amount <= by : by === 0n || by <= amount;
}

export function shiftedHolds(holds: Holds, shiftMs: number): Hold<bigint>[] {
  return holds.map(({ id, amount, untilMs }) => ({ id, amount, untilMs: untilMs + shiftMs }));
}

/** What a listing adds for a counter that has these open holds. */
export function listHolds(
  holds: Holds,
  nowMs: number,
): Required<Pick<ListedCounter, 'held' | 'holdCount' | 'holds'>> {
  const { up, down } = totalsOf(holds);
  return {
    held: up + down,
    holdCount: holds.length,
    holds: soonestOf(holds).map(({ id, amount, untilMs }) => ({
      id,
      by: amount,
      ttlMs: untilMs - nowMs,
    })),
  };
}
