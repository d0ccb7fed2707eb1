/** Short forms of `Store.run`. Each answers at once if the store does. */

export const runAtomically = (store, operations, once) =>
  store.run(operations, { atomic: true, once });

export function runOnce(store, operation, idempotencyKey) {
  const outcomes = store.run([{ ...operation, idempotencyKey }], {});
  return outcomes instanceof Promise ? outcomes.then(([only]) => only) : outcomes[0];
}

export const runInSession = (store, operations, once) => store.run(operations, { once });

/** A `run` for `engine` in which `once` gets the keyed operations, and `atomic` the transactions. */
export const intercepting = (engine, { once, atomic }) => ({
  run(operations, mode) {
    if (mode.atomic && atomic) return atomic(operations, mode.once);
    const { idempotencyKey, ...operation } = operations[0];
    if (idempotencyKey !== undefined && once) return [once(operation, idempotencyKey)];
    return engine.run(operations, mode);
  },
});
