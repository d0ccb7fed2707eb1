import type { PublicationHealth, SinkHealth } from '../publish/health.js';
import { counter, type Family, gauge } from './exposition.js';

export function publicationFamilies(health: PublicationHealth): Family[] {
  return [
    counter('publish_ticks_total', 'Times that changed counters were collected.', health.ticks),
    counter('publish_tick_failures_total', 'Ticks that the store cut short.', health.tickFailures),
    gauge(
      'publish_last_tick_duration_seconds',
      'Time that the last tick took.',
      health.lastTickDurationMs / 1000,
    ),
    gauge('publish_series', 'Counters that have a series on this page.', health.series),
    counter(
      'publish_series_overflowed_total',
      'Changes that found no room under the series cap.',
      health.overflowed,
    ),
    ...(health.sinks.length > 0 ? sinkFamilies(health.sinks) : []),
  ];
}

function sinkFamilies(sinks: SinkHealth[]): Family[] {
  const each = (read: (sink: SinkHealth) => number): Family['values'] =>
    sinks.map((sink) => ({ labels: { sink: sink.name }, value: read(sink) }));
  return [
    counter(
      'sink_batches_total',
      'Batches delivered.',
      each((sink) => sink.batches),
    ),
    counter(
      'sink_failures_total',
      'Attempts that failed and are retried.',
      each((sink) => sink.failures),
    ),
    counter(
      'sink_refused_batches_total',
      'Batches refused for good.',
      each((sink) => sink.refusedBatches),
    ),
    counter(
      'sink_refused_deltas_total',
      'Deltas refused for good.',
      each((sink) => sink.refusedDeltas),
    ),
    counter(
      'sink_overflowed_deltas_total',
      'Deltas that lost their key to the overflow.',
      each((sink) => sink.overflowed),
    ),
    gauge(
      'sink_backlog_deltas',
      'Deltas that wait for delivery.',
      each((sink) => sink.backlog),
    ),
    gauge(
      'sink_last_success_timestamp_seconds',
      'When a batch was last delivered.',
      each((sink) => (sink.lastSuccessAtMs ?? 0) / 1000),
    ),
  ];
}
