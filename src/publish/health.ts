import type { SinkConfig } from './config.js';

/** One sink, since start-up. It holds no credential. */
export interface SinkHealth {
  name: string;
  kind: SinkConfig['kind'];
  target: string;
  /** How its latest attempt ended. */
  status: 'unused' | 'ok' | 'failing';
  batches: number;
  failures: number;
  refusedBatches: number;
  refusedDeltas: number;
  /** Deltas that wait, in batches or merged. */
  backlog: number;
  /** Deltas that lost their key to the overflow. */
  overflowed: number;
  lastSuccessAtMs: number | null;
  lastFailureAtMs: number | null;
  lastError: string | null;
}

export interface PublicationHealth {
  ticks: number;
  tickFailures: number;
  lastTickDurationMs: number;
  series: number;
  /** Changes that found no room under the series cap. */
  overflowed: number;
  sinks: SinkHealth[];
}
