import type { PolicyStats } from '../spaces/limits/http/routes.js';
import { isHeldBack } from '../spaces/limits/judge.js';
import type { LimitTake } from '../spaces/limits/operations.js';
import type { Policy } from '../spaces/limits/rule.js';
import type { Result } from '../store/key-spaces.js';
import { counter, type Family } from './exposition.js';

const OUTCOMES = ['allowed', 'refused', 'shadowed'] as const;

/**
 * Four times as many as a file may have policies. A slot is so given away only two reloads or more
 * after its policy went, when no take under that policy is still on its way.
 */
const SLOTS = 1024;
/** The empty name has one more. */
const ROW_CELLS = (1 + SLOTS) * OUTCOMES.length;

/** Where each policy is counted. Takes without a policy go by the empty name. */
export type PolicySlots = ReadonlyMap<string, number>;

/** The buffer has the cells, and then a byte for each slot: whether its warning has been logged. */
function viewsOf(buffer: SharedArrayBuffer): { cells: Float64Array; warned: Uint8Array } {
  const cellBytes = buffer.byteLength - (1 + SLOTS);
  return {
    cells: new Float64Array(buffer, 0, cellBytes / Float64Array.BYTES_PER_ELEMENT),
    warned: new Uint8Array(buffer, cellBytes),
  };
}

/**
 * For the supervisor. A name keeps its slot, also after its policy is removed. When the slots run
 * out, those that were removed first give theirs up.
 */
export function assignSlots(
  buffer: SharedArrayBuffer,
  policies: ReadonlyMap<string, Policy> | undefined,
  before: PolicySlots = new Map(),
): PolicySlots {
  const { cells, warned } = viewsOf(buffer);
  const names = [...new Set(['', ...(policies?.keys() ?? []), ...before.keys()])];
  const freed = names.splice(1 + SLOTS).map((name) => before.get(name) as number);
  for (const slot of freed) {
    warned[slot] = 0;
    for (let at = slot * OUTCOMES.length; at < cells.length; at += ROW_CELLS)
      cells.fill(0, at, at + OUTCOMES.length);
  }
  let unused = before.size;
  return new Map(names.map((name) => [name, before.get(name) ?? freed.pop() ?? unused++]));
}

/** Takes by policy, in shared memory. Each worker writes a row of its own. */
export class LimitMetrics {
  static allocate(workers: number): SharedArrayBuffer {
    return new SharedArrayBuffer(workers * ROW_CELLS * Float64Array.BYTES_PER_ELEMENT + 1 + SLOTS);
  }

  /** A reload replaces them. */
  slots: PolicySlots;
  readonly #cells: Float64Array;
  readonly #warned: Uint8Array;
  readonly #ownRow: number;

  constructor(buffer: SharedArrayBuffer, slots: PolicySlots, workerId: number) {
    ({ cells: this.#cells, warned: this.#warned } = viewsOf(buffer));
    this.slots = slots;
    this.#ownRow = workerId * ROW_CELLS;
  }

  /** Refunds are not counted, and nor are takes that failed before they were judged. */
  record({ ruleSet, cost }: LimitTake, result: Result): void {
    if (cost < 0 || !('standings' in result)) return;
    const isShadowed = ruleSet.shadow && isHeldBack(result.standings);
    const outcome =
      result.outcome === 'rate_limited' ? 'refused' : isShadowed ? 'shadowed' : 'allowed';
    const slot = this.slots.get(ruleSet.policy);
    if (slot === undefined) return;
    this.#cells[this.#ownRow + slot * OUTCOMES.length + OUTCOMES.indexOf(outcome)]++;
  }

  /** True once for each policy, over all workers. */
  claimWarning(policy: string): boolean {
    return Atomics.exchange(this.#warned, this.slots.get(policy) ?? 0, 1) === 0;
  }

  stats(): PolicyStats[] {
    return [...this.slots].map(([policy, slot]) => {
      const offset = slot * OUTCOMES.length;
      const [allowed, refused, shadowed] = OUTCOMES.map((_, at) => this.#sum(offset + at));
      return { policy, allowed, refused, shadowed };
    });
  }

  families(): Family[] {
    const values = this.stats().flatMap(({ policy, ...counts }) =>
      OUTCOMES.map((outcome) => ({ labels: { policy, outcome }, value: counts[outcome] })),
    );
    const help =
      'Takes by policy: allowed, refused, or allowed only because the policy is a shadow.';
    return [counter('limit_takes_total', help, values)];
  }

  #sum(cell: number): number {
    let sum = 0;
    for (let at = cell; at < this.#cells.length; at += ROW_CELLS) sum += this.#cells[at];
    return sum;
  }
}
