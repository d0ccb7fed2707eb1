import type { PublicationConfig } from '../../publish/config.js';
import { Rule } from '../../publish/rule.js';
import { withOtelVariables } from './otel-variables.js';
import { resolvePublishRules } from './publish-rules.js';
import type { Settings } from '../settings.js';
import { resolveSinks } from './sinks.js';
import type { Given } from '../reading/sources.js';

/** Prometheus sets these on every series that it scrapes. */
const TARGET_LABELS = ['job', 'instance'];

/** `warn` hears of what is valid here, and will go wrong at the receiver. */
export function resolvePublication(
  { publishInterval: intervalMs, maxSeries }: Settings,
  given: Given[],
  folderOf: (given: Given) => string,
  env: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): PublicationConfig {
  const rules = resolvePublishRules(given);
  const sinks = resolveSinks(given, folderOf).map((sink) => withOtelVariables(sink, env, warn));
  for (const [index, rule] of rules.entries()) {
    for (const [label] of new Rule(rule).labels.filter(([name]) => TARGET_LABELS.includes(name))) {
      warn(
        `publishRules: rule ${index + 1} has the label "${label}", which Prometheus renames to "exported_${label}"; choose another name`,
      );
    }
  }
  for (const sink of sinks) {
    if (sink.kind !== 'otlp' || sink.temporality !== 'delta' || sink.monotonic) continue;
    warn(
      `the sink ${sink.name} sends delta sums that are not monotonic, which the Collector's Prometheus exporter drops; set monotonic: true`,
    );
  }
  return { intervalMs, maxSeries, rules, sinks };
}
