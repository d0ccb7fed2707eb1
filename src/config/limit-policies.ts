/** The `limits` section of the config file. */
import {
  CALENDAR_UNITS,
  type CalendarUnit,
  isCalendarUnit,
  isTimeZone,
} from '../spaces/limits/calendar.js';
import { changeRules, checkChanges, type RuleChange } from '../spaces/limits/plans.js';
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
const MAX_PLANS_PER_POLICY = 64;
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

const percent = integer(1, 100);
const notifyAt: ValueType<number[]> = {
  expected: 'a list of distinct whole percentages from 1 to 100, such as [80, 100]',
  read(given) {
    if (!Array.isArray(given) || given.length === 0) return undefined;
    const distinct = new Set(given.flatMap((item) => percent.read(item) ?? []));
    return distinct.size === given.length ? [...distinct] : undefined;
  },
};

const plans: ValueType<Record<string, unknown>> = {
  expected: `up to ${MAX_PLANS_PER_POLICY} plans, each under its name`,
  read: (given) =>
    isSection(given) && Object.keys(given).length <= MAX_PLANS_PER_POLICY ? given : undefined,
};

const CHANGE_TYPES = {
  limit: integer(0, MAX_AMOUNT),
  burst: integer(1, MAX_AMOUNT),
  tz,
  startDay: integer(1, 31),
};

const RULE_TYPES = {
  name: matching(NAME, NAME_FORM),
  ...CHANGE_TYPES,
  per,
  window: oneOf('KIND', ['fixed', 'concurrent'] as const),
  notifyAt,
};

const POLICY_TYPES = {
  rules,
  plans,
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
      policies.set(name, readPolicy(name, section, placeOfName(`${origin}:`, name)));
    }
  }
  if (policies.size > MAX_POLICIES) {
    throw new UsageError(`at most ${MAX_POLICIES} policies are allowed under limits`);
  }
  return policies.size > 0 ? policies : undefined;
}

/** Checks the name of a policy or a plan, and gives the start of messages about it. */
function placeOfName(within: string, name: string): string {
  const place = `${within} ${quoteName(name)}`;
  if (!NAME.test(name)) throw new UsageError(`${place}: a name must be ${NAME_FORM}`);
  return place;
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
  const plans = new Map<string, Rule[]>();
  for (const [name, plan] of Object.entries(settings.plans ?? {})) {
    plans.set(name, readPlan(rules, plan, placeOfName(`${place}: plan`, name)));
  }
  const keyHeader = key === 'ip' ? undefined : key.slice('header:'.length).toLowerCase();
  return { policy, rules, plans, shadow, keyHeader, trustedHops, denyStatus };
}

function readRule(policy: string, item: unknown, place: string): Rule {
  const { name = DEFAULT_RULE_NAME, ...settings } = readSection(RULE_TYPES, item, place);
  return asUsageError(InvalidRule, `${place}:`, () => ruleOf(settings, policy, name));
}

/** An empty plan has the policy's own rules. */
function readPlan(rules: Rule[], plan: unknown, place: string): Rule[] {
  if (plan !== null && !isSection(plan)) {
    throw new UsageError(`${place} must be changes, each under the name of its rule`);
  }
  const changes = Object.fromEntries(
    Object.entries(plan ?? {}).map(([name, change]) => [
      name,
      readChange(change, `${place}: ${quoteName(name)}`),
    ]),
  );
  asUsageError(InvalidRule, `${place}:`, () => checkChanges(rules, changes));
  return changeRules(rules, changes);
}

function readChange(change: unknown, place: string): RuleChange {
  if (change === null || isSection(change)) return readSection(CHANGE_TYPES, change, place);
  throw new UsageError(`${place} must be what changes in that rule, such as { limit: 100 }`);
}
