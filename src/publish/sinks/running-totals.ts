const MAX_TOTALS = 1_000_000;
const MAX_KEY_CHARACTERS = 128 * 2 ** 20;
export const MAX_IDLE_MS = 3_600_000;

export interface RunningTotal {
  total: bigint;
  startMs: number;
  changedAtMs: number;
}

/** Cumulative sums by key. One that is forgotten begins again, at zero and with a new start time. */
export class RunningTotals {
  /** The one that changed longest ago comes first. */
  readonly #totals = new Map<string, RunningTotal>();
  #keyCharacters = 0;

  add(key: string, delta: bigint, fromMs: number, toMs: number): RunningTotal {
    const { total = 0n, startMs = fromMs } = this.#totals.get(key) ?? {};
    if (!this.#totals.delete(key)) this.#keyCharacters += key.length;
    const running = { total: total + delta, startMs, changedAtMs: toMs };
    this.#totals.set(key, running);
    return running;
  }

  trim(nowMs: number): void {
    for (const [key, { changedAtMs }] of this.#totals) {
      const fits = this.#totals.size <= MAX_TOTALS && this.#keyCharacters <= MAX_KEY_CHARACTERS;
      if (fits && nowMs - changedAtMs <= MAX_IDLE_MS) return;
      this.#totals.delete(key);
      this.#keyCharacters -= key.length;
    }
  }
}
