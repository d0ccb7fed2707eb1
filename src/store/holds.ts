/**
 * A hold sets an amount aside on a key until it is settled. One that runs out is simply not counted,
 * and the key's next write drops it. This is what the key spaces that have holds share.
 */

export const MAX_HOLDS_PER_KEY = 1000;
export const MAX_HOLD_HOURS = 24;
export const HOLD_ID = /^[\w-]{1,64}$/;

/** The part of an operation that concerns a hold. It has at most one of the two. */
export interface Holding {
  /** Sets the operation's amount aside for `ms`. An open hold with this id gets the new amount and time. */
  hold?: { id: string; ms: number; isNamed: boolean };
  /** Ends the hold with this id, and charges the operation's amount in its place. */
  settle?: string;
}

export interface Hold<Amount> {
  id: string;
  amount: Amount;
  untilMs: number;
}

/** What one write did to its key's holds. A renewal opens none. */
export interface HoldCounts {
  opened: number;
  settled: number;
  ranOut: number;
}

/** The part of a successful result that concerns holds. Each is absent where it has nothing to say. */
export interface HoldReport {
  holdId?: string;
  holdCounts?: HoldCounts;
}

/** The hold to settle has run out, was settled already, or never was. */
export interface HoldLost {
  outcome: 'hold_lost';
}

/** For a fingerprint. An id that the service made differs from one try to the next, and is left out. */
export function describeHolding({ hold, settle }: Holding): unknown[] {
  if (hold !== undefined) return ['hold', hold.ms, hold.isNamed ? hold.id : ''];
  return settle === undefined ? [] : ['settle', settle];
}

/** Adds to `result` what a write that passed has to say. `wasOpen` is about the hold that it names. */
export function reportHolds<R extends HoldReport>(
  result: R,
  { hold, settle }: Holding,
  wasOpen: boolean,
  ranOut: number,
): R {
  const opened = Number(hold !== undefined && !wasOpen);
  const settled = Number(settle !== undefined && wasOpen);
  if (hold !== undefined) result.holdId = hold.id;
  if (opened + settled + ranOut > 0) result.holdCounts = { opened, settled, ranOut };
  return result;
}

/** A listing shows this many of a key's holds: those that run out first. */
export const MAX_LISTED_HOLDS = 32;

export function soonestOf<H extends Hold<unknown>>(holds: readonly H[]): H[] {
  const byEnd = (a: H, b: H): number =>
    a.untilMs - b.untilMs || (a.id < b.id ? -1 : Number(a.id > b.id));
  return holds.toSorted(byEnd).slice(0, MAX_LISTED_HOLDS);
}
