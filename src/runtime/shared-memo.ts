import { MemoMetrics } from '../metrics/memo-metrics.js';
import type { LoaderConfig } from '../spaces/cache/memo/loader-config.js';
import type { SharedLoader } from '../spaces/cache/memo/memo.js';
import { type PermitHandle, PermitTable } from '../spaces/cache/memo/permit-table.js';

export interface MemoHandle {
  loaders: { config: LoaderConfig; permits: PermitHandle }[];
  metrics: SharedArrayBuffer;
}

/** What the threads share for compute-if-absent, outside the store. */
export class SharedMemo {
  static allocate(workers: number, configs: readonly LoaderConfig[] = []): MemoHandle {
    return {
      loaders: configs.map((config) => ({
        config,
        permits: PermitTable.allocate(workers, config.concurrency),
      })),
      metrics: MemoMetrics.allocate(workers, configs.length),
    };
  }

  readonly handle: MemoHandle;
  readonly loaders: SharedLoader[];
  readonly metrics: MemoMetrics;

  constructor(handle: MemoHandle) {
    this.handle = handle;
    this.loaders = handle.loaders.map(({ config, permits }) => ({
      config,
      table: new PermitTable(permits),
    }));
    this.metrics = new MemoMetrics(handle.metrics, this.loaders);
  }

  /** Call once a worker's exit is confirmed, and before its replacement starts. */
  workerExited(workerId: number): void {
    for (const { table } of this.loaders) table.reclaim(workerId);
    this.metrics.observer(workerId).waiting(0);
  }
}
