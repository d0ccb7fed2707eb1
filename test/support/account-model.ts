/** Counters and limits together: in atomic batches, in listings, and as publication sees them. */
import { applyLimit, listLimits, NO_LIMITS } from './limit-model.js';
import { isRefusal, listCounter, stateName, step } from './store-model.js';

function waitMsOf({ outcome, standings, ttlMs }) {
  if (outcome === 'rate_limited') return Math.max(...standings.map((it) => it.retryAfterMs));
  if (outcome === 'out_of_bounds') return ttlMs ?? 0;
  return outcome === 'cost_too_high' ? Infinity : 0;
}

export class AccountModel {
  /** By `stateName`. */
  states = new Map();
  /** What publication has yet to be told: each counter's net increments, and the crossings. */
  increments = {};
  crossings = [];

  execute(operation, nowMs) {
    const { op, key, by, hold } = operation;
    const name = stateName(operation);
    if (op.startsWith('limit.')) {
      const before = this.states.get(name) ?? NO_LIMITS;
      const [result, after, crossings = []] = applyLimit(before, operation, nowMs);
      this.states.set(name, after);
      this.crossings.push(...crossings.map((crossing) => ({ ...crossing, key })));
      return result;
    }
    const { state, result } = step(this.states.get(name), operation, nowMs);
    this.states.set(name, state);
    if (op === 'counter.increment' && !hold && !isRefusal(result))
      this.increments[key] = (this.increments[key] ?? 0n) + by;
    return result;
  }

  /** A first refusal that has a wait gives way to a later one with a longer wait. */
  transact(operations, nowMs) {
    const trial = new AccountModel();
    trial.states = new Map(this.states);
    let longest;
    for (const [index, operation] of operations.entries()) {
      const cause = trial.execute(operation, nowMs);
      if (!isRefusal(cause)) continue;
      if (!longest || waitMsOf(cause) > waitMsOf(longest.cause)) longest = { index, cause };
      if (waitMsOf(longest.cause) === 0) break;
      // A later take from the key must wait for this one too.
      if (cause.outcome === 'rate_limited') trial.execute({ ...operation, force: true }, nowMs);
    }
    if (longest) return { outcome: 'aborted', ...longest };
    const results = operations.map((operation) => this.execute(operation, nowMs));
    return { outcome: 'committed', results, replayed: false };
  }

  list(space, nowMs) {
    const [prefix, list] = space === 'limits' ? ['limit:', listLimits] : ['counter:', listCounter];
    return [...this.states].flatMap(([name, state]) => {
      const item = name.startsWith(prefix) && list(state, nowMs);
      return item ? { key: name.slice(prefix.length), ...item } : [];
    });
  }
}
