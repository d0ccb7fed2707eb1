import type { SaveObserver } from '../persist/saver.js';
import type { SaveStats } from '../service/stats.js';
import { counter, type Family, gauge } from './exposition.js';

const Cell = {
  count: 0,
  failures: 1,
  durationMs: 2,
  bytes: 3,
  successAtMs: 4,
  failureAtMs: 5,
  isFailing: 6,
  size: 7,
} as const;

/** The supervisor writes these, and every worker reads them. */
export class SaveMetrics implements SaveObserver {
  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(Cell.size * BigInt64Array.BYTES_PER_ELEMENT);
  }

  readonly #cells: BigInt64Array;

  constructor(buffer: SharedArrayBuffer) {
    this.#cells = new BigInt64Array(buffer);
  }

  saved(bytes: number, durationMs: number): void {
    Atomics.store(this.#cells, Cell.bytes, BigInt(bytes));
    Atomics.store(this.#cells, Cell.durationMs, BigInt(Math.round(durationMs)));
    Atomics.store(this.#cells, Cell.successAtMs, BigInt(Date.now()));
    Atomics.store(this.#cells, Cell.isFailing, 0n);
    // The count is written last, so that a reader who sees it also sees the figures of that save.
    Atomics.add(this.#cells, Cell.count, 1n);
  }

  failed(): void {
    Atomics.store(this.#cells, Cell.failureAtMs, BigInt(Date.now()));
    Atomics.store(this.#cells, Cell.isFailing, 1n);
    Atomics.add(this.#cells, Cell.failures, 1n);
  }

  stats(): SaveStats {
    const read = (cell: number): number => Number(Atomics.load(this.#cells, cell));
    const count = read(Cell.count);
    const last = (cell: number): number | null => (count === 0 ? null : read(cell));
    return {
      status: read(Cell.isFailing) ? 'failing' : count > 0 ? 'ok' : 'unused',
      count,
      failures: read(Cell.failures),
      lastDurationMs: last(Cell.durationMs),
      lastBytes: last(Cell.bytes),
      lastSuccessAtMs: last(Cell.successAtMs),
      lastFailureAtMs: read(Cell.failureAtMs) || null,
    };
  }

  families(): Family[] {
    const { count, failures, lastDurationMs, lastBytes, lastSuccessAtMs } = this.stats();
    const seconds = (ms: number | null): number => (ms ?? 0) / 1000;
    return [
      counter('saves_total', 'Saves that reached the disk.', count),
      counter('save_failures_total', 'Saves that failed.', failures),
      gauge(
        'last_save_duration_seconds',
        'Time that the last good save took.',
        seconds(lastDurationMs),
      ),
      gauge('last_save_bytes', 'Size of the last good save.', lastBytes ?? 0),
      gauge(
        'last_save_timestamp_seconds',
        'When the last good save ended.',
        seconds(lastSuccessAtMs),
      ),
    ];
  }
}
