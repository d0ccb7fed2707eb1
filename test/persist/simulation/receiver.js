import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

/** The system behind a sink. It outlasts the service, fails at random, and takes each id once. */
export class Receiver {
  isFlaky = true;
  /** Deltas by the id of their batch. */
  #offered = new Map();
  #takenIds = new Set();
  #maxDeltas;
  #random;
  #count;

  constructor(name, { random, count }) {
    this.#random = random;
    this.#count = count;
    this.#maxDeltas = random.pick([1, 2, Infinity, Infinity]);
    const limits = { timeoutMs: 1000, batchSize: random.pick([3, 100]), maxBacklog: 1000 };
    this.config = { kind: 'webhook', name, identity: name, target: 'http://sink', ...limits };
  }

  /** The sink of one process. */
  open(mishaps) {
    const random = this.#random;
    const failurePercent = this.isFlaky ? random.pick([0, 20, 50, 100]) : 0;
    const fails = () => random.below(100) < failurePercent;
    const attempt = async (batch) => {
      await sleep(random.below(8));
      if (mishaps.hasCrashed || fails()) return { result: 'failed', reason: 'unreachable' };
      const outcome = this.#receive(batch);
      mishaps.at('delivery');
      await sleep(random.below(8));
      return fails() ? { result: 'failed', reason: 'the answer was lost' } : outcome;
    };
    return { prepare: (batch) => () => attempt(batch) };
  }

  /** By key. */
  totals() {
    const totals = new Map();
    for (const id of this.#takenIds) {
      const [first, ...repeats] = this.#offered.get(id);
      for (const deltas of repeats) assert.deepEqual(deltas, first, `batch ${id} has changed`);
      for (const [key, delta] of first) totals.set(key, (totals.get(key) ?? 0n) + delta);
    }
    return totals;
  }

  #receive({ id, deltas }) {
    this.#offered.set(id, [...(this.#offered.get(id) ?? []), deltas]);
    if (deltas.length > this.#maxDeltas) {
      this.#count('batches too large');
      return { result: 'refused', reason: 'too large', isTooLarge: true };
    }
    this.#count(this.#takenIds.has(id) ? 'batches repeated' : 'batches taken');
    this.#takenIds.add(id);
    return { result: 'delivered' };
  }
}
