/**
 * Compute-if-absent: when a value is missing, one caller computes it and the others wait. The
 * caller may be a client that holds a lease (`lease.ts`), or the service itself (`loader.ts`).
 */
import type { Logger } from 'pino';
import type { DisconnectSignal } from '../../../http/route.js';
import type { Store } from '../../../store/store.js';
import type { LeaseAnswer } from './answers.js';
import { type LeaseRequest, valueOrLease } from './lease.js';
import { type LoaderConfig, LoaderSetupError } from './loader-config.js';
import { Loader } from './loader.js';
import type { PermitTable } from './permit-table.js';
import { Permits } from './permits.js';
import { openModule } from './sources/module.js';
import { openOrigin } from './sources/origin.js';
import type { Source } from './sources/source.js';
import { type MemoObserver, Waiters } from './waiters.js';

const MAX_WAITERS_PER_THREAD = 10_000;

/** A loader as every thread shares it. */
export interface SharedLoader {
  config: LoaderConfig;
  table: PermitTable;
}

export interface MemoOptions {
  store: Store;
  logger: Logger;
  observer: MemoObserver;
  workerId: number;
  loaders: readonly SharedLoader[];
  maxValueBytes: number;
  maxWaiters?: number;
}

/** Compute-if-absent, as one thread offers it. */
export interface Memo {
  readonly loaders: ReadonlyMap<string, Loader>;
  valueOrLease(request: LeaseRequest, disconnect: DisconnectSignal): Promise<LeaseAnswer>;
  /** Ends every wait. A call to an origin that has begun goes on. */
  close(): void;
}

/** Rejects with a `LoaderSetupError` if a loader cannot work. */
export async function openMemo(options: MemoOptions): Promise<Memo> {
  const { store, observer, workerId, maxWaiters = MAX_WAITERS_PER_THREAD } = options;
  const parts = { store, observer, waiters: new Waiters(maxWaiters, observer) };
  const loaders = new Map<string, Loader>();
  for (const { config, table } of options.loaders) {
    const source = await openSource(config, options.maxValueBytes);
    const permits = new Permits(table, workerId, config.queue);
    const logger = options.logger.child({ loader: config.name });
    loaders.set(config.name, new Loader({ ...parts, config, source, permits, logger }));
  }
  return {
    loaders,
    valueOrLease: (request, disconnect) => valueOrLease(parts, request, disconnect),
    close() {
      parts.waiters.close();
      for (const loader of loaders.values()) loader.close();
    },
  };
}

async function openSource(config: LoaderConfig, maxBytes: number): Promise<Source> {
  const { name, source } = config;
  try {
    return source.kind === 'http'
      ? openOrigin(source, maxBytes)
      : await openModule(source, maxBytes);
  } catch (error) {
    if (!(error instanceof LoaderSetupError)) throw error;
    throw new LoaderSetupError(`loader "${name}": ${error.message}`);
  }
}
