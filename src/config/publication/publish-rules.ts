import { RuleError } from '../../publish/key-pattern.js';
import { type RuleConfig, Rules } from '../../publish/rules.js';
import { isSection, readSection } from '../reading/section.js';
import type { Given } from '../reading/sources.js';
import { UsageError } from '../usage-error.js';
import { onOrOff, type ValueType } from '../reading/value-types.js';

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

export function resolvePublishRules(given: Given[]): RuleConfig[] {
  const last = given.findLast(({ key }) => key === 'publishRules');
  if (!last) return [];
  const { value, origin } = last;
  if (!Array.isArray(value) || value.length > MAX_RULES) {
    throw new UsageError(`${origin} must be a list of up to ${MAX_RULES} rules`);
  }
  const rules = value.map((item: unknown, index) => {
    const place = `${origin}: rule ${index + 1}`;
    const { match, ...rest } = readSection(TYPES, isSection(item) ? item : {}, place);
    if (match === undefined) throw new UsageError(`${place} needs a match, such as "api:{tenant}"`);
    return { match, ...rest };
  });
  try {
    new Rules(rules);
  } catch (error) {
    if (!(error instanceof RuleError)) throw error;
    throw new UsageError(`${origin}: ${error.message}`);
  }
  return rules;
}
