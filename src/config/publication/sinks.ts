import { createHash } from 'node:crypto';
import type { SinkConfig } from '../../publish/config.js';
import type { FolderOf, Given } from '../reading/sources.js';
import { headers as headersType, isSection } from '../reading/value-types.js';
import { UsageError } from '../usage-error.js';
import { readSinkSettings, type SinkSettings } from './sink-settings.js';

const MAX_SINKS = 16;
/** A target may hold commas and spaces, so these separate sinks only before the next `KIND=`. */
const SEPARATOR = /[\s,]+(?=(?:webhook|statsd|otlp|emf)=)|\s+(?=\w+=)/;
const BATCH_SIZES = { webhook: 10_000, otlp: 1000, statsd: 1000, emf: 100 };

/**
 * Gathers the sinks of the file, the variable and the flags. One that is given again keeps its
 * settings.
 */
export function resolveSinks(given: Given[], folderOf: FolderOf): SinkConfig[] {
  const all: SinkSettings[] = [];
  for (const mention of given.filter(({ key }) => key === 'sink')) {
    const sections = sectionsOf(mention);
    for (const [index, section] of sections.entries()) {
      const place = sections.length > 1 ? `${mention.origin}, sink ${index + 1}` : mention.origin;
      const later = readSinkSettings(section, place, folderOf(mention));
      const repeated = all.find((earlier) => isRepeat(earlier, later));
      if (repeated && Object.keys(section).length > 2) {
        throw new UsageError(`${place} has the target of an earlier sink; give each its own name`);
      }
      if (!repeated) all.push(later);
      else repeated.headers = { ...repeated.headers, ...later.headers };
    }
  }
  if (all.length > MAX_SINKS) throw new UsageError(`at most ${MAX_SINKS} sinks are allowed`);

  const sinks = all.map((settings) => configOf(settings, settings.name ?? nameOf(settings, all)));
  if (new Set(sinks.map(({ name }) => name)).size < sinks.length) {
    throw new UsageError('two sinks have the same name');
  }
  if (new Set(sinks.map(({ identity }) => identity)).size < sinks.length) {
    throw new UsageError('two sinks differ only in their query; name them in the config file');
  }
  return sinks;
}

function sectionsOf({ value, origin }: Given): Record<string, unknown>[] {
  return [value].flat().flatMap((item: unknown) => {
    if (isSection(item)) return [item];
    return (typeof item === 'string' ? item.trim().split(SEPARATOR) : ['']).map((pair) => {
      const match = /^(\w+)=(.*)$/.exec(pair);
      if (match) return { kind: match[1], target: match[2] };
      throw new UsageError(`${origin} must be KIND=TARGET, such as webhook=http://billing/usage`);
    });
  });
}

function isRepeat(earlier: SinkSettings, later: SinkSettings): boolean {
  return later.name === undefined && earlier.kind === later.kind && earlier.target === later.target;
}

function nameOf(settings: SinkSettings, all: SinkSettings[]): string {
  const index = all.filter(({ kind }) => kind === settings.kind).indexOf(settings);
  return index === 0 ? settings.kind : `${settings.kind}-${index + 1}`;
}

/**
 * The outbox stores this, so the way in which it is made must never change. It leaves out a URL's
 * query, so that a sink keeps its backlog when a token in the query is replaced.
 */
function identityOf({ kind, name, target }: SinkSettings): string {
  if (name !== undefined) return `${kind}:${name}`;
  const address = kind === 'emf' ? target : target.split('?')[0];
  return `${kind}#${createHash('sha256').update(address).digest('hex').slice(0, 16)}`;
}

function configOf(settings: SinkSettings, name: string): SinkConfig {
  const { kind, target, headers = {} } = settings;
  const common = {
    name,
    identity: identityOf(settings),
    target,
    timeoutMs: settings.timeout ?? 10_000,
    batchSize: settings.batchSize ?? BATCH_SIZES[kind],
    maxBacklog: settings.maxBacklog ?? 1_000_000,
    onRefusal: settings.onRefusal,
  };
  switch (kind) {
    case 'webhook':
      return { ...common, kind, headers, secrets: settings.secret };
    case 'otlp':
      return {
        ...common,
        kind,
        headers,
        temporality: settings.temporality ?? 'cumulative',
        monotonic: settings.monotonic,
      };
    case 'statsd':
      return { ...common, kind, tags: settings.tags ?? false };
    case 'emf':
      return {
        ...common,
        kind,
        namespace: settings.namespace ?? 'tallycache',
        maxSeries: settings.maxSeries,
        // The agent drops a line that names no log group.
        logGroup:
          settings.logGroup ?? (target.startsWith('tcp://') ? 'tallycache-metrics' : undefined),
      };
  }
}

type Pairs = Record<string, string>;

/**
 * Applies the variables that every OpenTelemetry exporter reads. The sink's own headers win over
 * them. A variable that cannot be read is ignored as a whole, as the specification asks.
 */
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
