/** What publication owes: for each counter, the sums of its increments `up` and `down`. */

export function withIncrement(sums, key, by) {
  if (by === 0n) return sums;
  const { up, down } = sums[key] ?? { up: 0n, down: 0n };
  return { ...sums, [key]: by > 0n ? { up: up + by, down } : { up, down: down - by } };
}

/** `state`, once `operations` have all been applied. */
export function withIncrementsOf(operations, state, options) {
  if (!options.sumsIncrements) return state;
  const increments = operations
    .filter(({ op, hold }) => op === 'counter.increment' && !hold)
    .reduce((sums, { key, by }) => withIncrement(sums, key, by), state.increments);
  return { ...state, increments };
}
