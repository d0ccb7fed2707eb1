import type { ListedCounter } from '../operations.js';

/** The largest counters of all that are added, and their totals. It holds at most twice `size`. */
export class TopCounters {
  count = 0;
  sum = 0n;
  private readonly size: number;
  private readonly kept: ListedCounter[] = [];
  /** Whatever ranks after this one is out of the running. */
  private last: ListedCounter | undefined;

  constructor(size: number) {
    this.size = size;
  }

  add(counter: ListedCounter): void {
    this.count++;
    this.sum += counter.value;
    if (this.last !== undefined && byRank(counter, this.last) > 0) return;
    if (this.kept.push(counter) === 2 * this.size) this.last = this.largest().at(-1);
  }

  largest(): readonly ListedCounter[] {
    this.kept.sort(byRank).splice(this.size);
    return this.kept;
  }
}

/** Ties go by key, so that the answer does not depend on the order of the walk. */
function byRank(a: ListedCounter, b: ListedCounter): number {
  if (a.value !== b.value) return a.value > b.value ? -1 : 1;
  return a.key < b.key ? -1 : 1;
}
