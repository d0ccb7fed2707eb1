import type { Logger } from 'pino';
import { MEMORY_PROBLEMS, type MemoryProblem } from '../../http/replies/problem.js';
import type { MemoryRefusals } from '../../service/stats.js';

/**
 * A problem ends after this long without a refusal. A full heap takes some writes and refuses
 * others, and that should be reported once.
 */
const QUIET_MS = 60_000;

type Causes = Partial<Record<MemoryProblem, string>>;

export const HEAP_CAUSES: Required<Causes> = {
  out_of_memory: 'a write did not fit in the heap; raise --memory or delete keys',
  idempotency_full: 'no room for idempotency records; lower --idempotency-ttl or raise --memory',
  limits_full: 'no room for more limits; raise --memory, unless one key has too many',
};

/** A full Redis is not listed here, because the health check of Redis reports it. */
export const REDIS_CAUSES: Causes = {
  limits_full: 'a key has too many limits; use fewer policies or values of per on it',
};

/** Logs when writes begin to be refused for lack of memory, and when that has ended. */
export class MemoryReport {
  readonly #logger: Logger;
  readonly #causes: Causes;
  readonly #known = new Map<MemoryProblem, number>();
  /** When each problem last refused a write. A problem that has ended has no entry. */
  readonly #lastRiseMs = new Map<MemoryProblem, number>();

  constructor(logger: Logger, causes: Causes) {
    this.#logger = logger;
    this.#causes = causes;
  }

  check(refusals: MemoryRefusals, nowMs: number): void {
    for (const code of MEMORY_PROBLEMS) {
      const cause = this.#causes[code];
      if (cause === undefined) continue;
      const lastRiseMs = this.#lastRiseMs.get(code);
      if (refusals[code] > (this.#known.get(code) ?? 0)) {
        if (lastRiseMs === undefined) this.#logger.error({ code }, cause);
        this.#known.set(code, refusals[code]);
        this.#lastRiseMs.set(code, nowMs);
      } else if (lastRiseMs !== undefined && nowMs - lastRiseMs >= QUIET_MS) {
        this.#logger.info({ code }, 'no write has lacked room for a minute');
        this.#lastRiseMs.delete(code);
      }
    }
  }
}
