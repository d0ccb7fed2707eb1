/** Plain data, so that it can be handed to a thread. */
export interface LoaderConfig {
  name: string;
  source: OriginConfig | ModuleConfig;
  /** `undefined` keeps a value until it is evicted. */
  ttlMs: number | undefined;
  staleMs: number;
  staleIfErrorMs: number;
  notFoundTtlMs: number;
  /** For the wait in the queue, and again for the call. */
  timeoutMs: number;
  /** Calls at once, over all threads. */
  concurrency: number;
  /** Loads that may wait for their turn to call, over all threads. */
  queue: number;
}

export interface OriginConfig {
  kind: 'http';
  /** Holds `{key}`. Like the headers, it may hold a secret, and is never shown. */
  url: string;
  headers: Record<string, string>;
}

export interface ModuleConfig {
  kind: 'module';
  /** Absolute. */
  path: string;
}

/** A loader that cannot work as configured. Its message is one line. */
export class LoaderSetupError extends Error {}
