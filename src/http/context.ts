import type { Logger } from 'pino';
import type { Store } from '../store/store.js';
import type { RouteName } from './route-names.js';

export interface AppSettings {
  maxValueBytes: number;
  token?: string;
  readToken?: string;
  /** The address that the service listens on. */
  host: string;
}

/** The routes' view of the whole process, of which they see only one thread. */
export interface Monitor {
  recordRequest(route: RouteName, status: number, durationMs: number): void;
  workers(): { id: number; requests: number; restarts: number }[];
  renderMetrics(): Promise<{ contentType: string; text: string }>;
  isReady(): boolean;
}

export interface AppContext {
  store: Store;
  logger: Logger;
  workerId: number;
  settings: AppSettings;
  monitor: Monitor;
}
