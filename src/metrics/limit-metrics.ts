import type { PolicyStats } from '../spaces/limits/http/routes.js';
import { isHeldBack } from '../spaces/limits/judge.js';
import type { LimitTake } from '../spaces/limits/operations.js';
import type { Policy } from '../spaces/limits/rule.js';
import type { Result } from '../store/key-spaces.js';
import { counter, type Family } from './exposition.js';

const OUTCOMES = ['allowed', 'refused', 'shadowed'] as const;

type Policies = ReadonlyMap<string, Policy> | undefined;

/** Takes by policy, in shared memory. Each worker writes a row of its own. */
export class LimitMetrics {
  static allocate(workers: number, policies: Policies): SharedArrayBuffer {
    const names = 1 + (policies?.size ?? 0);
    const cells = workers * names * OUTCOMES.length;
    return new SharedArrayBuffer(cells * Float64Array.BYTES_PER_ELEMENT + names);
  }

  readonly #cells: Float64Array;
  /** For each policy, whether its warning has been logged. These bytes follow the cells. */
  readonly #warned: Uint8Array;
  /** Where each policy's cells begin in a row. Takes without a policy go by the empty name. */
  readonly #offsets: Map<string, number>;
  readonly #rowCells: number;
  readonly #ownRow: number;

  constructor(buffer: SharedArrayBuffer, policies: Policies, workerId: number) {
    const names = ['', ...(policies?.keys() ?? [])];
    const cellBytes = buffer.byteLength - names.length;
    this.#cells = new Float64Array(buffer, 0, cellBytes / Float64Array.BYTES_PER_ELEMENT);
    this.#warned = new Uint8Array(buffer, cellBytes);
    this.#offsets = new Map(names.map((name, index) => [name, index * OUTCOMES.length]));
    this.#rowCells = names.length * OUTCOMES.length;
    this.#ownRow = workerId * this.#rowCells;
  }

  /** Refunds are not counted, and nor are takes that failed before they were judged. */
  record({ ruleSet, cost }: LimitTake, result: Result): void {
    if (cost < 0 || !('standings' in result)) return;
    const isShadowed = ruleSet.shadow && isHeldBack(result.standings);
    const outcome =
      result.outcome === 'rate_limited' ? 'refused' : isShadowed ? 'shadowed' : 'allowed';
    const offset = this.#offsets.get(ruleSet.policy) ?? 0;
    this.#cells[this.#ownRow + offset + OUTCOMES.indexOf(outcome)]++;
  }

  /** True once for each policy, over all workers. */
  claimWarning(policy: string): boolean {
    const index = (this.#offsets.get(policy) ?? 0) / OUTCOMES.length;
    return Atomics.exchange(this.#warned, index, 1) === 0;
  }

  stats(): PolicyStats[] {
    return [...this.#offsets].map(([policy, offset]) => {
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
    for (let at = cell; at < this.#cells.length; at += this.#rowCells) sum += this.#cells[at];
    return sum;
  }
}
