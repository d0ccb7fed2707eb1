import type { PublicationConfig } from '../../publish/config.js';
import { RuleError } from '../../publish/rule.js';
import { Rule } from '../../publish/rule.js';
import { type RuleConfig, Rules } from '../../publish/rules.js';
import { type FolderOf, type Given, lastOf } from '../reading/sources.js';
import { isSection, onOrOff, readSection, type ValueType } from '../reading/value-types.js';
import type { Settings } from '../settings.js';
import { asUsageError, UsageError } from '../usage-error.js';
import { resolveSinks, withOtelVariables } from './sinks.js';

/** Prometheus sets these on every series that it scrapes. */
const TARGET_LABELS = ['job', 'instance'];

/** `warn` is called for settings that are valid here, but that the receiver will mishandle. */
export function resolvePublication(
  { publishInterval: intervalMs, maxSeries }: Settings,
  given: Given[],
  folderOf: FolderOf,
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

const MAX_RULES = 256;

const text: ValueType<string> = {
  expected: 'some text, in quotes if it starts with { or *',
  read: (given) => (typeof given === 'string' && given !== '' ? given : undefined),
};

const labels: ValueType<Record<string, string>> = {
  expected: 'label names, each with some text; put a {placeholder} in quotes',
  read: (given) =>
    isSection(given) && Object.values(given).every((value) => typeof value === 'string')
      ? (given as Record<string, string>)
      : undefined,
};

const TYPES = { match: text, name: text, labels, drop: onOrOff };

function resolvePublishRules(given: Given[]): RuleConfig[] {
  const last = lastOf(given, 'publishRules');
  if (!last) return [];
  const { value, origin } = last;
  if (!Array.isArray(value) || value.length > MAX_RULES) {
    throw new UsageError(`${origin} must be a list of up to ${MAX_RULES} rules`);
  }
  const rules = value.map((item: unknown, index) => {
    const place = `${origin}: rule ${index + 1}`;
    const { match, ...rest } = readSection(TYPES, item, place);
    if (match === undefined) throw new UsageError(`${place} needs a match, such as "api:{tenant}"`);
    return { match, ...rest };
  });
  asUsageError(RuleError, `${origin}:`, () => new Rules(rules));
  return rules;
}
