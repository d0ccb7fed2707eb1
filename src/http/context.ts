/** What routes are given. Key spaces and `service/` add their own members, by declaration merging. */
import type { Logger } from 'pino';
import type { Scrape } from '../publish/scrapers.js';
import type { Store } from '../store/store.js';
import type { Capacity } from './overload/capacity.js';
import type { MemoryProblem } from './replies/problem.js';
import type { Certificate } from './tls.js';
import type { Token } from './tokens.js';

export interface AppCredentials {
  tokens: readonly Token[];
  tls?: Certificate;
}

export interface AppSettings {
  maxValueBytes: number;
  idempotencyTtlMs?: number;
  /** As at the start. Without a token the service is open. */
  credentials: AppCredentials;
  /** The address that the service listens on. */
  host: string;
  /** On unless it is false. */
  fastLane?: boolean;
  /** Sockets are used only as Node documents them. */
  portable?: boolean;
}

/** The `route` label of the request metrics. A HEAD counts under its GET. */
export type RouteName = `${'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'} /${string}` | 'other';

/** The routes' view of the whole process, of which they see only one thread. */
export interface Monitor {
  recordRequest(route: RouteName, status: number, durationMs: number): void;
  /** Besides `recordRequest`, for a request that the fast lane answered. */
  recordLaneRequest(): void;
  recordMemoryRefusal(code: MemoryProblem): void;
  renderMetrics(scrape?: Scrape): Promise<{ contentType: string; text: string }>;
}

export interface AppContext {
  store: Store;
  logger: Logger;
  workerId: number;
  settings: AppSettings;
  monitor: Monitor;
  capacity: Capacity;
  /** Takes the function to call whenever the credentials have changed. */
  onCredentials?: (use: (credentials: AppCredentials) => void) => void;
  /** Only under `--fault-injection`. False for an unknown id. Reply as soon as it resolves. */
  killWorker?: (id: number) => Promise<boolean>;
}
