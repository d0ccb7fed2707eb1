import type { Operation, Result } from '../../../store/key-spaces.js';
import type { Totals } from '../../../store/redis/parts.js';
import type { OwnTotals } from '../../../store/redis/stats.js';
import { hitOrMiss } from '../operations.js';

const INDEX = { hits: 0, misses: 1, evictions: 2 };

/** The cache's hits, misses and evictions, in memory that all threads of an instance share. */
export class CacheTotals implements Totals {
  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(Object.keys(INDEX).length * BigInt64Array.BYTES_PER_ELEMENT);
  }

  private readonly counts: BigInt64Array;

  constructor(buffer: SharedArrayBuffer) {
    this.counts = new BigInt64Array(buffer);
  }

  count({ op }: Operation, { outcome }: Result): void {
    const total = hitOrMiss(op, outcome);
    if (total !== undefined) Atomics.add(this.counts, INDEX[total], 1n);
  }

  countEvictions(count: number): void {
    Atomics.add(this.counts, INDEX.evictions, BigInt(count));
  }

  read(): OwnTotals {
    const read = (total: keyof OwnTotals): number =>
      Number(Atomics.load(this.counts, INDEX[total]));
    return { hits: read('hits'), misses: read('misses'), evictions: read('evictions') };
  }
}
