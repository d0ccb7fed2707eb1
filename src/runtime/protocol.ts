import type { PolicySlots } from '../metrics/limit-metrics.js';
import type { ShareSetup } from '../persist/load.js';
import type { CommitterSetup } from '../persist/log/protocol.js';
import type { PublicationHealth } from '../publish/publisher.js';
import type { Scrape } from '../publish/scrapers.js';
import type { EmbeddedHandle } from '../store/embedded/host.js';
import type { Credentials } from './credentials.js';
import type { StoreHandle } from './engine.js';
import type { Policies, ServiceOptions } from './options.js';
import type { PortHandle } from './port/types.js';
import type { MemoHandle } from './shared-memo.js';

/** What a reload may change. */
export interface Reloadable {
  credentials: Credentials;
  policies: Policies;
  policySlots: PolicySlots;
}

/** What a worker thread is started with. */
export interface WorkerSetup {
  workerId: number;
  options: ServiceOptions;
  store: StoreHandle;
  memo: MemoHandle;
  port: PortHandle;
  capacity: SharedArrayBuffer;
  metrics: SharedArrayBuffer;
  limitMetrics: SharedArrayBuffer;
  policySlots: PolicySlots;
  saveMetrics: SharedArrayBuffer;
  logMetrics: SharedArrayBuffer;
  logCredit: SharedArrayBuffer;
}

/** What the thread that writes the log and the saves is started with. */
export interface CommitterThreadSetup {
  store: EmbeddedHandle;
  dataDir: string;
  setup: CommitterSetup;
  metrics: SharedArrayBuffer;
}

export interface LoadThreadSetup {
  store: EmbeddedHandle;
  dataDir: string;
  setup: ShareSetup;
}

export interface PublicationReport {
  health: PublicationHealth;
  /** Users' counters in the Prometheus format, if they were asked for. */
  text: string;
}

/** What a worker tells the supervisor. `port/` sends its own messages on the same channel. */
export type WorkerMessage =
  | { type: 'ready' }
  /** The worker uses the latest credentials and policies that it was sent. */
  | { type: 'reloaded' }
  | { type: 'log'; line: string }
  /**
   * Asks for the publisher's health. With `scrapes`, it also asks for the page that those
   * Prometheus servers should see. With an empty list, the page has the true totals.
   */
  | { type: 'publication'; scrapes?: Scrape[] }
  | { type: 'kill'; targetId: number; requestId: number }
  /** The worker cannot start, for a reason that the user can mend, and is about to exit. */
  | { type: 'refused'; reason: string };

export type SupervisorMessage =
  | { type: 'drain' }
  | ({ type: 'reload' } & Reloadable)
  | { type: 'publication'; report: PublicationReport }
  | { type: 'killed'; requestId: number };
