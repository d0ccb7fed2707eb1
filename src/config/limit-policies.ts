/** The `limits` section of the config file. */
import {
  CALENDAR_UNITS,
  type CalendarUnit,
  isCalendarUnit,
  isTimeZone,
} from '../spaces/limits/calendar.js';
import {
  DEFAULT_RULE_NAME,
  InvalidRule,
  MAX_AMOUNT,
  MAX_RULES_PER_POLICY,
  NAME,
  type Policy,
  type Rule,
  ruleOf,
} from '../spaces/limits/rule.js';
import { MAX_DURATION_MS } from '../store/bounds.js';
import type { Given } from './reading/sources.js';
import {
  duration,
  integer,
  isSection,
  matching,
  oneOf,
  onOrOff,
  readSection,
  type ValueType,
} from './reading/value-types.js';
import { asUsageError, quoteName, UsageError } from './usage-error.js';

const MAX_POLICIES = 256;
const NAME_FORM = '1 to 64 letters, digits or any of _ . -';

const perDuration = duration(MAX_DURATION_MS / 3_600_000);
const per: ValueType<number | CalendarUnit> = {
  expected: `a duration above zero such as 1s or 5m, or one of ${CALENDAR_UNITS.join(', ')}`,
  read: (given) => (isCalendarUnit(given) ? given : perDuration.read(given)),
};

const tz: ValueType<string> = {
  expected: 'an IANA time zone such as Europe/Berlin',
  read: (given) => (typeof given === 'string' && isTimeZone(given) ? given : undefined),
};

const rules: ValueType<unknown[]> = {
  expected: `a list of 1 to ${MAX_RULES_PER_POLICY} rules`,
  read: (given) =>
    Array.isArray(given) && given.length >= 1 && given.length <= MAX_RULES_PER_POLICY
      ? given
      : undefined,
};

const RULE_TYPES = {
  name: matching(NAME, NAME_FORM),
  limit: integer(1, MAX_AMOUNT),
  per,
  burst: integer(1, MAX_AMOUNT),
  window: oneOf('KIND', ['fixed'] as const),
  tz,
  startDay: integer(1, 31),
};

const POLICY_TYPES = {
  rules,
  key: matching(/^(ip|header:[\w!#$%&'*+.^`|~-]+)$/, 'ip, or a header as in header:x-api-key'),
  trustedHops: integer(0, 16),
  shadow: onOrOff,
  denyStatus: integer(400, 599),
};

/** Where a name comes again, the later policy replaces the earlier. */
export function resolvePolicies(given: Given[]): Map<string, Policy> | undefined {
  const policies = new Map<string, Policy>();
  for (const { value, origin } of given.filter(({ key }) => key === 'limits')) {
    if (!isSection(value)) throw new UsageError(`${origin} must be policies, each under its name`);
    for (const [name, section] of Object.entries(value)) {
      const place = `${origin}: ${quoteName(name)}`;
      if (!NAME.test(name)) throw new UsageError(`${place}: a name must be ${NAME_FORM}`);
      policies.set(name, readPolicy(name, section, place));
    }
  }
  if (policies.size > MAX_POLICIES) {
    throw new UsageError(`at most ${MAX_POLICIES} policies are allowed under limits`);
  }
  return policies.size > 0 ? policies : undefined;
}

function readPolicy(policy: string, section: unknown, place: string): Policy {
  const settings = readSection(POLICY_TYPES, section, place);
  const { key = 'ip', trustedHops = 0, shadow = false, denyStatus = 429 } = settings;
  if (settings.rules === undefined) {
    throw new UsageError(`${place} needs rules, such as [{ limit: 10, per: 1s }]`);
  }
  const rules: Rule[] = [];
  for (const item of settings.rules) {
    const rulePlace = `${place}: rule ${rules.length + 1}`;
    const rule = readRule(policy, item, rulePlace);
    if (rules.some(({ name }) => name === rule.name)) {
      throw new UsageError(`${rulePlace} needs a name that no other rule of the policy has`);
    }
    rules.push(rule);
  }
  const keyHeader = key === 'ip' ? undefined : key.slice('header:'.length).toLowerCase();
  return { policy, rules, shadow, keyHeader, trustedHops, denyStatus };
}

function readRule(policy: string, item: unknown, place: string): Rule {
  const { name = DEFAULT_RULE_NAME, ...settings } = readSection(RULE_TYPES, item, place);
  return asUsageError(InvalidRule, `${place}:`, () => ruleOf(settings, policy, name));
}
