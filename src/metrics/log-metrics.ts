import type { LogObserver } from '../persist/log/protocol.js';
import type { DurabilityStats } from '../service/stats.js';
import type { Durability, DurabilityMode } from '../store/durability.js';
import { durationHistogram, type Family, gauge } from './exposition.js';
import { BUCKET_BOUNDS_MS, HISTOGRAM_CELLS, observe, readHistogram } from './histogram.js';

const Cell = { logBytes: 0, lastSyncMs: 1, syncs: 2, size: 2 + HISTOGRAM_CELLS } as const;

export interface LogView {
  stats(): DurabilityStats;
  families(): Family[];
}

/** The log's thread writes these, and every worker reads them. */
export class LogMetrics implements LogObserver {
  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(Cell.size * Float64Array.BYTES_PER_ELEMENT);
  }

  readonly #cells: Float64Array;

  constructor(buffer: SharedArrayBuffer) {
    this.#cells = new Float64Array(buffer);
  }

  synced(durationMs: number): void {
    this.#cells[Cell.lastSyncMs] = durationMs;
    observe(this.#cells, Cell.syncs, durationMs);
  }

  resized(logBytes: number): void {
    this.#cells[Cell.logBytes] = logBytes;
  }

  /** `durability` is `undefined` in `periodic` mode, which keeps no log. */
  view(mode: DurabilityMode, durability: Durability | undefined): LogView {
    return {
      stats: () => ({ mode, log: durability ? this.#stats(durability) : null }),
      families: () => [
        gauge('durability_mode', 'Always 1; the label is --durability.', [
          { labels: { mode }, value: 1 },
        ]),
        ...(durability ? this.#families(durability) : []),
      ],
    };
  }

  #stats(durability: Durability): NonNullable<DurabilityStats['log']> {
    const { isDiskFull, pendingMs } = durability.health();
    const { count, cumulativeCounts } = readHistogram([this.#cells], Cell.syncs);
    return {
      status: isDiskFull ? 'disk_full' : 'ok',
      bytes: this.#cells[Cell.logBytes],
      oldestPendingMs: pendingMs,
      syncs: count,
      lastSyncMs: count === 0 ? null : Number(this.#cells[Cell.lastSyncMs].toFixed(3)),
      syncLatency: { boundsMs: BUCKET_BOUNDS_MS, cumulativeCounts },
    };
  }

  #families(durability: Durability): Family[] {
    const { status, bytes, oldestPendingMs } = this.#stats(durability);
    const histogram = readHistogram([this.#cells], Cell.syncs);
    return [
      durationHistogram(
        'log_sync_duration_seconds',
        'Time to write and sync one frame of the log.',
        [{ labels: {}, histogram }],
      ),
      gauge('log_bytes', 'Size of the log since the last save.', bytes),
      gauge(
        'log_oldest_pending_seconds',
        'Age of the oldest write that is not yet durable.',
        oldestPendingMs / 1000,
      ),
      gauge(
        'log_disk_full',
        '1 while writes are refused because the log cannot grow.',
        Number(status === 'disk_full'),
      ),
    ];
  }
}
