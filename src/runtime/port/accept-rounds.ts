/** A worker that has not been heard of for this long is no longer waited for. */
export const SILENCE_LIMIT_MS = 250;

const ROUND = 0;
const FIRST_WORKER = 1;
const LAST_ROUND_SERVED = 0;
const WAITED_FOR_UNTIL_MS = 1;
const FIELDS_PER_WORKER = 2;
const NOT_STARTED = 0n;

/** Unlike `performance.now()`, this is the same in every thread. It ignores date changes. */
function monotonicMs(): bigint {
  return process.hrtime.bigint() / 1_000_000n;
}

/**
 * Spreads connections evenly: in each round every worker accepts one. Left to the kernel, whichever
 * thread wakes first takes nearly all. Any worker can end a round, so none depends on another.
 */
export class AcceptRounds {
  static allocate(workers: number): SharedArrayBuffer {
    const cells = FIRST_WORKER + workers * FIELDS_PER_WORKER;
    return new SharedArrayBuffer(cells * BigInt64Array.BYTES_PER_ELEMENT);
  }

  readonly #cells: BigInt64Array;
  readonly #workers: number;
  readonly #nowMs: () => bigint;

  constructor(buffer: SharedArrayBuffer, nowMs = monotonicMs) {
    this.#cells = new BigInt64Array(buffer);
    this.#workers = (this.#cells.length - FIRST_WORKER) / FIELDS_PER_WORKER;
    this.#nowMs = nowMs;
  }

  /** Until this is called nobody has a turn, so the first worker up cannot take every connection. */
  start(): void {
    Atomics.store(this.#cells, ROUND, NOT_STARTED + 1n);
  }

  hasTurn(workerId: number): boolean {
    return this.#read(workerId, LAST_ROUND_SERVED) < this.#round();
  }

  heartbeat(workerId: number): void {
    this.#write(workerId, WAITED_FOR_UNTIL_MS, this.#nowMs() + BigInt(SILENCE_LIMIT_MS));
  }

  leave(workerId: number): void {
    this.#write(workerId, WAITED_FOR_UNTIL_MS, 0n);
  }

  accepted(workerId: number): void {
    this.#write(workerId, LAST_ROUND_SERVED, this.#round());
  }

  /** Begins the next round if no responsive worker has a turn left; the caller tells the others. */
  advance(): boolean {
    const round = this.#round();
    if (round === NOT_STARTED) return false;
    const nowMs = this.#nowMs();
    for (let id = 0; id < this.#workers; id++) {
      const hasTurn = this.#read(id, LAST_ROUND_SERVED) < round;
      if (hasTurn && nowMs < this.#read(id, WAITED_FOR_UNTIL_MS)) return false;
    }
    return Atomics.compareExchange(this.#cells, ROUND, round, round + 1n) === round;
  }

  #round(): bigint {
    return Atomics.load(this.#cells, ROUND);
  }

  #read(workerId: number, field: number): bigint {
    return Atomics.load(this.#cells, FIRST_WORKER + workerId * FIELDS_PER_WORKER + field);
  }

  #write(workerId: number, field: number, value: bigint): void {
    Atomics.store(this.#cells, FIRST_WORKER + workerId * FIELDS_PER_WORKER + field, value);
  }
}
