/** Whether an increment may happen, and what it does to the counter's holds. */
import type { HoldTable } from '../../../store/embedded/records/hold-table.js';
import { type Hold, MAX_HOLDS_PER_KEY } from '../../../store/holds.js';
import { isCovered, isInRange } from '../holds.js';
import type { CounterIncrement, IncrementRefused } from '../operations.js';

export type Increment = Omit<CounterIncrement, 'op' | 'key'>;
type Refusal = IncrementRefused['outcome'];

/** A counter's holds are all in one scope. */
export const SCOPE = '';

/** `reach` is where the counter ends if the increment and all other holds of its sign are charged. */
export function refusalOf({ by, min, max }: Increment, reach: bigint): Refusal | undefined {
  const passesMax = max !== undefined && by > 0n && reach > max;
  const passesMin = min !== undefined && by < 0n && reach < min;
  if (passesMax || passesMin) return 'out_of_bounds';
  return isInRange(reach) ? undefined : 'overflow';
}

export interface Verdict {
  refusal: Refusal | 'hold_lost' | 'too_many_holds' | undefined;
  /** The open hold that the increment names. */
  own: Hold<bigint> | undefined;
  /** The sum of the open holds afterwards, if there are any. A refusal leaves `own` open. */
  held: bigint | undefined;
}

/** Takes the hold that the increment names out of `holds`, and adds the one that it opens. */
export function judgeWithHolds(
  increment: Increment,
  value: bigint,
  holds: HoldTable,
  nowMs: number,
): Verdict {
  const { by, hold, settle, force } = increment;
  const id = hold?.id ?? settle;
  const own = id === undefined ? undefined : holds.take(SCOPE, id);
  if (settle !== undefined && !own && !force) return { refusal: 'hold_lost', own, held: undefined };

  const { up, down, count } = holds.totals();
  const heldWith = (amount: bigint | undefined): bigint | undefined =>
    count === 0 ? amount : up + down + (amount ?? 0n);
  const bounded = own && isCovered(by, own) ? { by } : increment;
  const refusal = refusalOf(bounded, value + by + (by < 0n ? down : up));
  if (refusal) return { refusal, own, held: heldWith(own?.amount) };
  if (hold === undefined) return { refusal, own, held: heldWith(undefined) };
  if (count >= MAX_HOLDS_PER_KEY) return { refusal: 'too_many_holds', own, held: undefined };
  holds.add(SCOPE, { id: hold.id, amount: by, untilMs: nowMs + hold.ms });
  return { refusal, own, held: heldWith(by) };
}
