import type { RuleConfig } from './rules.js';

interface CommonSinkConfig {
  /** Labels the sink in metrics, statistics and logs. */
  name: string;
  /** Names the sink in the outbox, the log and Redis. It reveals nothing of the target. */
  identity: string;
  /** A URL without user and password, a file's path, or `stdout`. It may still hold a secret. */
  target: string;
  timeoutMs: number;
  /** The most keys in one batch. */
  batchSize: number;
  /** The most keys that are merged while the sink is failing. */
  maxBacklog: number;
  /** With `keep`, a batch that is refused is sent again like one that failed. */
  onRefusal?: 'drop' | 'keep';
}

export type SinkConfig = CommonSinkConfig &
  (
    | {
        kind: 'webhook';
        headers: Record<string, string>;
        /** Signing keys in Base64. Every request carries one signature for each key. */
        secrets?: string[];
      }
    | {
        kind: 'otlp';
        headers: Record<string, string>;
        temporality: 'cumulative' | 'delta';
        monotonic?: boolean;
        resource?: Record<string, string>;
      }
    | { kind: 'statsd'; tags: boolean }
    | { kind: 'emf'; namespace: string; maxSeries?: number; logGroup?: string }
  );

export interface PublicationConfig {
  intervalMs: number;
  maxSeries: number;
  rules: RuleConfig[];
  sinks: SinkConfig[];
}

/** Many services put their secret in the path, so of a URL only the host is ever shown. */
export function shownTarget({ kind, target }: SinkConfig): string {
  if (kind === 'emf') return target;
  const { protocol, host } = new URL(target);
  return `${protocol}//${host}`;
}
