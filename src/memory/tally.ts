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

  /** What one thread has added. Only that thread may set its share while it lives. */
  shareOf(thread: number): number {
    return this.floats[this.cells[thread]];
  }

  setShareOf(thread: number, amount: number): void {
    this.floats[this.cells[thread]] = amount;
  }

  /** The total is exact only while no other thread is adding. */
  total(): number {
    return sumOf(this.floats, this.cells);
  }

  /** The total of several tallies of one arena, in one pass over their cells. */
  static combine(tallies: readonly Tally[]): () => number {
    const { floats } = tallies[0];
    const cells = tallies.flatMap((tally) => tally.cells).sort((a, b) => a - b);
    return () => sumOf(floats, cells);
  }
}

function sumOf(floats: Float64Array, cells: readonly number[]): number {
  let sum = 0;
  for (let i = 0; i < cells.length; i++) sum += floats[cells[i]];
  return sum;
}
