/** A sum kept as one cell per thread, so adding to it needs no atomic step and shares no line. */
export class Tally {
  private readonly floats: Float64Array;
  private readonly cells: readonly number[];
  private readonly ownCell: number;

  constructor(floats: Float64Array, cells: readonly number[], thread: number) {
    this.floats = floats;
    this.cells = cells;
    this.ownCell = cells[thread];
  }

  add(amount: number): void {
    this.floats[this.ownCell] += amount;
  }

  /** Exact once the other threads are at rest. */
  total(): number {
    let sum = 0;
    for (const cell of this.cells) sum += this.floats[cell];
    return sum;
  }
}
