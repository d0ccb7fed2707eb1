/** What holds on counters and on limits have in common. A hold is `{ id, amount, untilMs }`. */

const MAX_LISTED = 32;
export const MAX_HOLDS = 1000;
export const HOLD_LOST = { outcome: 'hold_lost' };

/** Holds and plans are over at their `untilMs`. */
export const openAt = (all, nowMs) => all.filter(({ untilMs }) => nowMs < untilMs);

export const sumOf = (holds) => holds.reduce((sum, { amount }) => sum + amount, 0n);

/** The id of the hold that an operation opens, renews or settles. */
export const holdIdOf = ({ hold, settle }) => hold?.id ?? settle;

/** Whether `amount` is no more than was held. */
export function covers(hold, amount) {
  if (hold === undefined) return false;
  return amount < 0n ? hold.amount <= amount : amount === 0n || amount <= hold.amount;
}

/** What an operation that passed adds to its result. `own` is the open hold that it named. */
export function reportOf({ hold, settle }, own) {
  if (hold && own) return { holdId: hold.id };
  if (hold) return { holdId: hold.id, holdCounts: { opened: 1, settled: 0 } };
  return settle && own ? { holdCounts: { opened: 0, settled: 1 } } : {};
}

/**
 * A store's result as the model gives it. A write also counts the holds that it found run out, but
 * the store may have freed their key before, so no model can say how many those are.
 */
export function withoutRanOut({ holdCounts: { opened, settled } = {}, ...result }) {
  return opened + settled > 0 ? { ...result, holdCounts: { opened, settled } } : result;
}

/** A listed key's fields about its open holds. `describe` gives those that differ by key space. */
export function listHolds(holds, nowMs, describe) {
  if (holds.length === 0) return {};
  const inOrder = holds.toSorted((a, b) => a.untilMs - b.untilMs || (a.id > b.id) - (a.id < b.id));
  const listed = (hold) => ({ id: hold.id, ttlMs: hold.untilMs - nowMs, ...describe(hold) });
  return { holdCount: holds.length, holds: inOrder.slice(0, MAX_LISTED).map(listed) };
}
