import { BUCKET_BOUNDS_MS, type LabelledHistogram } from './histogram.js';

const PREFIX = 'tallycache_';

interface Sample {
  value: number;
  labels: Record<string, string | number>;
  metricName?: string;
}

/** A metric in prom-client's JSON form. Its classes cannot take a histogram counted elsewhere. */
export interface Family {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  values: Sample[];
}

function family(type: Family['type'], name: string, help: string, data: number | Sample[]): Family {
  const values = typeof data === 'number' ? [{ value: data, labels: {} }] : data;
  return { name: PREFIX + name, help, type, values };
}

export function counter(name: string, help: string, data: number | Sample[]): Family {
  return family('counter', name, help, data);
}

export function gauge(name: string, help: string, data: number | Sample[]): Family {
  return family('gauge', name, help, data);
}

export function durationHistogram(name: string, help: string, data: LabelledHistogram[]): Family {
  const bounds = [...BUCKET_BOUNDS_MS.map((boundMs) => boundMs / 1000), '+Inf'];
  const samples = data.flatMap(({ labels, histogram }) => [
    ...histogram.cumulativeCounts.map((value, bucket) => ({
      metricName: `${PREFIX}${name}_bucket`,
      labels: { ...labels, le: bounds[bucket] },
      value,
    })),
    { metricName: `${PREFIX}${name}_sum`, labels, value: histogram.sumMs / 1000 },
    { metricName: `${PREFIX}${name}_count`, labels, value: histogram.count },
  ]);
  return family('histogram', name, help, samples);
}

export async function render(families: Family[]): Promise<{ contentType: string; text: string }> {
  // Imported at the first scrape, so that start-up does not wait for it.
  const { AggregatorRegistry } = await import('prom-client');
  const registry = AggregatorRegistry.aggregate([
    families.map((metric) => ({ ...metric, aggregator: 'first' })),
  ]);
  return { contentType: registry.contentType, text: await registry.metrics() };
}
