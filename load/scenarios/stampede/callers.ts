import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Traffic, trafficOf } from '../../proof/drive.js';

export const CALLERS = 500;

const GATHER_DEADLINE_MS = 20_000;
const LOOK_INTERVAL_MS = 10;

/** Sends callers after one value all at once, and judges how often it was computed. */
export class ConcurrentCallers {
  readonly problems: string[] = [];
  readonly #countWaiters: () => Promise<unknown>;
  readonly #latencyMicros = createHistogram();
  #elapsedMs = 0;
  #computations = 0;
  #hasGathered = false;

  constructor(countWaiters: () => Promise<unknown>) {
    this.#countWaiters = countWaiters;
  }

  /** Counts a computation, and holds it until all others wait: a late caller would prove nothing. */
  async onComputation(): Promise<void> {
    this.#computations++;
    const deadlineMs = performance.now() + GATHER_DEADLINE_MS;
    while (this.#computations === 1 && performance.now() < deadlineMs) {
      this.#hasGathered = (await this.#countWaiters()) === CALLERS - 1;
      if (this.#hasGathered) return;
      await sleep(LOOK_INTERVAL_MS);
    }
  }

  /** Gives the values that the callers got. */
  async run(label: string, call: () => Promise<string>): Promise<Set<string>> {
    this.#computations = 0;
    this.#hasGathered = false;
    const startMs = performance.now();
    const callers = Array.from({ length: CALLERS }, async () => {
      const value = await call();
      this.#latencyMicros.record(Math.ceil((performance.now() - startMs) * 1000));
      return value;
    });
    const values = new Set(await Promise.all(callers));
    this.#elapsedMs += performance.now() - startMs;
    if (this.#computations !== 1) {
      this.problems.push(`${label}: the origin got ${this.#computations} calls, expected 1`);
    } else if (!this.#hasGathered) {
      this.problems.push(`${label}: the other ${CALLERS - 1} callers never all waited at once`);
    }
    return values;
  }

  traffic(): Traffic {
    return trafficOf(this.#latencyMicros.count, this.#elapsedMs, this.#latencyMicros);
  }
}
