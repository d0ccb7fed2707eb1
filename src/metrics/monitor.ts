/**
 * The service's own metrics. Each thread records into its own row of shared memory, and any worker
 * adds the rows up to answer `/metrics` and `/v1/stats`.
 */
import type { Monitor } from '../http/context.js';
import type { Capacity } from '../http/overload/capacity.js';
import type { PublicationHealth } from '../publish/publisher.js';
import type { Scrape } from '../publish/scrapers.js';
import type { HoldReport } from '../store/holds.js';
import type { Store } from '../store/store.js';
import { render } from './exposition.js';
import {
  holdFamilies,
  overloadFamilies,
  processFamilies,
  publicationFamilies,
  redisFamilies,
  serviceFamilies,
  storeFamilies,
} from './families.js';
import type { LimitMetrics } from './limit-metrics.js';
import type { LogView } from './log-metrics.js';
import type { MemoMetrics } from './memo-metrics.js';
import type { Recorder } from './recorder.js';
import type { SaveMetrics } from './save-metrics.js';
import type { SharedMetrics } from './shared-metrics.js';

export interface PublicationView {
  health(): Promise<PublicationHealth>;
  scrape(by?: Scrape): Promise<{ health: PublicationHealth; text: string }>;
}

export interface MonitorParts {
  metrics: SharedMetrics;
  recorder: Recorder;
  memo: MemoMetrics;
  limits: LimitMetrics;
  capacity: Capacity;
  /** `saves` and `log` are present only with a data folder. */
  saves?: SaveMetrics;
  log?: LogView;
  publication: PublicationView;
  store: Pick<Store, 'stats' | 'health'>;
  isReady: () => boolean;
}

/** One worker's view: it records into its own row and reports on the whole process. */
export function createMonitor(parts: MonitorParts): Monitor {
  const { metrics, recorder, memo, limits, capacity, saves, log, publication, store } = parts;
  return {
    recordRequest: (route, status, durationMs) => recorder.request(route, status, durationMs),
    recordLaneRequest: () => recorder.count('fastLaneRequests'),
    recordTake(take, result) {
      limits.record(take, result);
      const { holdCounts } = result as HoldReport;
      if (holdCounts !== undefined) recorder.holds('limits', holdCounts);
    },
    recordHolds: (space, counts) => recorder.holds(space, counts),
    holds: () => metrics.holds(),
    claimGateWarning: (policy) => limits.claimWarning(policy),
    recordMemoryRefusal: (code) => recorder.memoryRefusal(code),
    memoryRefusals: () => metrics.memoryRefusals(),
    policies: () => limits.stats(),
    workers: () => metrics.workers(),
    traffic: () => metrics.traffic(),
    loaders: () => memo.health(),
    waiters: () => memo.waiters(),
    saves: () => saves?.stats() ?? null,
    durability: () => log?.stats() ?? null,
    sinks: async () => (await publication.health()).sinks,
    isReady: parts.isReady,
    async renderMetrics(scrape) {
      const published = await publication.scrape(scrape);
      const stats = await store.stats();
      const { contentType, text } = await render([
        ...serviceFamilies(metrics),
        ...('outcome' in stats ? [] : storeFamilies(stats)),
        ...(store.health ? redisFamilies(store.health()) : []),
        ...overloadFamilies(capacity),
        ...memo.families(),
        ...limits.families(),
        ...holdFamilies(metrics),
        ...(saves?.families() ?? []),
        ...(log?.families() ?? []),
        ...publicationFamilies(published.health),
        ...processFamilies(),
      ]);
      return { contentType, text: text + published.text };
    },
  };
}
