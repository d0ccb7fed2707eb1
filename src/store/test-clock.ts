/** The clock of `startServer({ clock })`, which stands still until it is advanced. */

/** It is in shared memory, so all threads of a service see an advance at the same instant. */
export class TestClock {
  static allocate(startMs: number): SharedArrayBuffer {
    const cell = new BigInt64Array(new SharedArrayBuffer(BigInt64Array.BYTES_PER_ELEMENT));
    cell[0] = BigInt(startMs);
    return cell.buffer;
  }

  readonly #cell: BigInt64Array;

  constructor(buffer: SharedArrayBuffer) {
    this.#cell = new BigInt64Array(buffer);
  }

  readonly now = (): number => Number(Atomics.load(this.#cell, 0));

  advance(ms: number): void {
    Atomics.add(this.#cell, 0, BigInt(ms));
  }
}

let followed: TestClock | undefined;

/** For a worker, which serves one service. The supervisor's thread may run several. */
export function followTestClock(buffer: SharedArrayBuffer): void {
  followed = new TestClock(buffer);
}

/** In place of `Date.now()`, wherever a route compares a time with the store's or adds to it. */
export function timeOfDayMs(): number {
  return followed ? followed.now() : Date.now();
}
