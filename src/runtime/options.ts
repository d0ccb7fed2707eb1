import type { PublicationConfig } from '../publish/config.js';
import type { LoaderConfig } from '../spaces/cache/memo/loader-config.js';
import type { Policy } from '../spaces/limits/rule.js';
import type { DurabilityMode } from '../store/durability.js';
import type { RedisOptions } from '../store/redis/options.js';
import type { Credentials } from './credentials.js';
import type { LogLevel } from './log/logging.js';

export type Policies = ReadonlyMap<string, Policy> | undefined;

export interface ServiceOptions {
  host: string;
  /** 0 takes any free port. */
  port: number;
  workers: number;
  /** Without it, the store is the embedded one. */
  redis?: RedisOptions;
  memoryBytes: number;
  maxEntries?: number;
  maxValueBytes: number;
  maxConnections: number;
  bodyMemoryBytes: number;
  idempotencyTtlMs?: number;
  fastLane?: boolean;
  /** Use only Node's documented interfaces. `startService` sets it on any system but Linux. */
  portable?: boolean;
  faultInjection?: boolean;
  loaders?: LoaderConfig[];
  policies?: Policies;
  /** Reads them again from where they came. Its errors hold no secret. Workers do not get it. */
  readPolicies?: () => Policies;
  /** Where a test's clock starts. Only for the embedded store without a data folder. */
  testClockMs?: number;
  persistence?: {
    dataDir: string;
    saveIntervalMs: number;
    durability: DurabilityMode;
    saveOnStop: boolean;
  };
  publication: PublicationConfig;
  credentials: Credentials;
  logLevel: LogLevel;
  shutdownTimeoutMs: number;
  /** Logged at start-up, about settings that are valid but unlikely to do what was meant. */
  warnings?: string[];
}
