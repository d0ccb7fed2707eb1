import type { LoaderConfig } from '../memo/loader-config.js';
import type { SharedLoader } from '../memo/memo.js';
import { PermitTable, type PermitTicket } from '../memo/permit-table.js';
import { MemoMetrics } from '../metrics/memo-metrics.js';

export interface MemoTicket {
  loaders: { config: LoaderConfig; permits: PermitTicket }[];
  metrics: SharedArrayBuffer;
}

/** What the threads share for compute-if-absent, outside the store. */
export class SharedMemo {
  static allocate(workers: number, configs: readonly LoaderConfig[] = []): MemoTicket {
    return {
      loaders: configs.map((config) => ({
        config,
        permits: PermitTable.allocate(workers, config.concurrency),
      })),
      metrics: MemoMetrics.allocate(workers, configs.length),
    };
  }

  readonly ticket: MemoTicket;
  readonly loaders: SharedLoader[];
  readonly metrics: MemoMetrics;

  constructor(ticket: MemoTicket) {
    this.ticket = ticket;
    this.loaders = ticket.loaders.map(({ config, permits }) => ({
      config,
      table: new PermitTable(permits),
    }));
    this.metrics = new MemoMetrics(ticket.metrics, this.loaders);
  }

  /** Call once a worker's exit is confirmed, and before its replacement starts. */
  workerExited(workerId: number): void {
    for (const { table } of this.loaders) table.reclaim(workerId);
    this.metrics.observer(workerId).waiting(0);
  }
}
