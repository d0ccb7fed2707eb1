/** The variables that every OpenTelemetry exporter reads. */
import type { SinkConfig } from '../../publish/config.js';
import { headers as headersType } from '../loaders/loader-settings.js';

type Pairs = Record<string, string>;

/** The sink's own headers win. A variable that cannot be read is ignored whole, as the specification asks. */
export function withOtelVariables(
  sink: SinkConfig,
  env: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): SinkConfig {
  if (sink.kind !== 'otlp') return sink;
  const read = (name: string, check = (pairs: Pairs): Pairs | undefined => pairs): Pairs => {
    const pairs = parsePairs(env[name] ?? '');
    const checked = pairs && check(pairs);
    if (!checked) warn(`${name} is ignored; write it as key=value,key=value, percent-encoded`);
    return checked ?? {};
  };
  const own = env.OTEL_EXPORTER_OTLP_METRICS_HEADERS ? 'METRICS_' : '';
  const headers = read(`OTEL_EXPORTER_OTLP_${own}HEADERS`, (pairs) => headersType.read(pairs));
  const resource = read('OTEL_RESOURCE_ATTRIBUTES');
  const name = env.OTEL_SERVICE_NAME?.trim();
  if (name) resource['service.name'] = name;
  return {
    ...sink,
    headers: { ...headers, ...sink.headers },
    resource: Object.keys(resource).length > 0 ? resource : undefined,
  };
}

function parsePairs(text: string): Pairs | undefined {
  const pairs = text
    .split(',')
    .filter((item) => item.trim() !== '')
    .map((item) => /^([^=]*[^=\s][^=]*)=(.*)$/s.exec(item)?.slice(1));
  if (!pairs.every((pair) => pair !== undefined)) return undefined;
  try {
    const decoded = pairs.map((pair) => pair.map((part) => decodeURIComponent(part.trim())));
    return Object.fromEntries(decoded) as Pairs;
  } catch {
    return undefined;
  }
}
