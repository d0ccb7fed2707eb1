/** The arguments of a limit, shared by its routes and its batch ops. */
import type { AppSettings } from '../../../http/context.js';
import { type Arguments, field, invalidField, optional } from '../../../http/input/fields.js';
import { HOLD_FIELDS, readHolding } from '../../../http/input/holds.js';
import { flag, numeral, wholeNumber } from '../../../http/input/kinds.js';
import { Refusal } from '../../../http/replies/problem.js';
import { MAX_DURATION_MS } from '../../../store/bounds.js';
import { quote } from '../../../text/quote.js';
import { parseDuration } from '../../../text/units.js';
import { CALENDAR_UNITS, isCalendarUnit, isTimeZone } from '../calendar.js';
import type { LimitPeek, LimitReset, LimitTake } from '../operations.js';
import { InvalidRule, MAX_AMOUNT, NAME, type Policy } from '../rule.js';
import { type Rule, ruleOf, type RuleSettings } from '../rule.js';

declare module '../../../http/context.js' {
  interface AppSettings {
    policies?: ReadonlyMap<string, Policy>;
  }
}

const period = field({ type: ['string', 'number'], exclusiveMinimum: 0 }, (given, name) => {
  if (isCalendarUnit(given)) return given;
  const ms = parseDuration(numeral(given));
  if (ms !== undefined && ms > 0 && ms <= MAX_DURATION_MS) return ms;
  const forms = `a duration above zero such as 1s or 5m, or one of ${CALENDAR_UNITS.join(', ')}`;
  throw invalidField(name, forms, given);
});

const windowKind = field({ enum: ['fixed', 'concurrent'] }, (given, name) => {
  if (given === 'fixed' || given === 'concurrent') return given;
  throw invalidField(name, '"fixed" or "concurrent", or left out for a token bucket', given);
});

export const timeZone = field({ type: 'string' }, (given, name) => {
  if (typeof given === 'string' && isTimeZone(given)) return given;
  throw invalidField(name, 'an IANA time zone such as Europe/Berlin', given);
});

export const policyName = field({ type: 'string', pattern: NAME.source }, (given, name) => {
  if (typeof given === 'string') return given;
  throw invalidField(name, `the name of a ${name}`, given);
});

export const RULE_FIELDS = {
  limit: optional(
    wholeNumber(0, MAX_AMOUNT),
    'How much may be taken in each "per". 0 refuses everything.',
  ),
  per: optional(
    period,
    'A duration, for a token bucket; or minute, hour, day, week, month or year, for a quota.',
  ),
  burst: optional(wholeNumber(1, MAX_AMOUNT), 'What a bucket holds. The default is "limit".'),
  window: optional(
    windowKind,
    '"fixed" is a window of "per" that the first take opens. "concurrent" limits the number of open holds.',
  ),
  tz: optional(timeZone, "The IANA time zone of a quota's calendar. The default is UTC."),
  startDay: optional(wholeNumber(1, 31), 'The day on which a week (1 is Monday) or month begins.'),
};
const RULE_FIELD_NAMES = Object.keys(RULE_FIELDS) as (keyof typeof RULE_FIELDS)[];

export const LIMIT_FIELDS = {
  ...RULE_FIELDS,
  policy: optional(policyName, 'A policy of the config file, in place of "limit" and "per".'),
  cost: optional(wholeNumber(-MAX_AMOUNT, MAX_AMOUNT), 'The default is 1. Below 0 it is a refund.'),
  force: optional(flag, 'Charges even past the limit, or settles a hold that has ended.'),
};

export const TAKE_FIELDS = { ...LIMIT_FIELDS, ...HOLD_FIELDS };

type LimitArguments = Arguments<typeof LIMIT_FIELDS>;
type Charged<Op> = Omit<LimitTake, 'op'> & { op: Op };

export function toCharge<Op extends (LimitTake | LimitPeek)['op']>(
  op: Op,
  key: string,
  args: LimitArguments,
  settings: AppSettings,
): Charged<Op> {
  const { cost = 1, force = false } = args;
  const ruleSet = readPolicy(args, settings) ?? {
    policy: '',
    rules: [readRule(args)],
    shadow: false,
  };
  return { op, key, ruleSet, cost, force };
}

export function toTake(
  key: string,
  args: Arguments<typeof TAKE_FIELDS>,
  settings: AppSettings,
): LimitTake {
  const take = toCharge('limit.take', key, args, settings);
  const holding = readHolding(args, 'cost', args.cost !== undefined);
  if (holding === undefined) return take;
  if (take.cost >= 0) return Object.assign(take, holding);
  throw new Refusal(
    'invalid_argument',
    '"cost" must not be negative with "hold" or "settle"; refund in a take of its own.',
  );
}

export const PLAIN_CHARGE = {
  fields: Object.keys(LIMIT_FIELDS),
  amount: 'cost',
  copy<Op extends (LimitTake | LimitPeek)['op']>(
    { op, ruleSet, cost, force }: Charged<Op>,
    key: string,
    amount: number | undefined,
  ): Charged<Op> {
    return { op, key, ruleSet, cost: amount ?? cost, force };
  },
};

/** A reset accepts the rule and cost of a take, so that a caller can send the same arguments to both. */
export function toReset(key: string, args: LimitArguments, settings: AppSettings): LimitReset {
  const hasRule = RULE_FIELD_NAMES.some((name) => args[name] !== undefined);
  // Only the store can tell a policy that has been removed from one that is misspelt.
  if (args.policy && NAME.test(args.policy) && !hasRule && !settings.policies?.has(args.policy))
    return { op: 'limit.reset', key, policy: args.policy, isPolicyGone: true };
  const policy = readPolicy(args, settings)?.policy ?? '';
  const rule = hasRule ? readRule({ ...args, limit: args.limit ?? 1 }) : undefined;
  return { op: 'limit.reset', key, policy, rule };
}

export function readPolicy(
  args: Partial<LimitArguments>,
  { policies }: AppSettings,
): Policy | undefined {
  if (args.policy === undefined) return undefined;
  const other = RULE_FIELD_NAMES.find((name) => args[name] !== undefined);
  if (other !== undefined) {
    throw new Refusal('invalid_argument', `"policy" has its own rules; leave out "${other}".`);
  }
  const policy = policies?.get(args.policy);
  if (policy !== undefined) return policy;
  throw new Refusal('invalid_argument', unknownPolicyDetail(args.policy));
}

export function unknownPolicyDetail(name: string): string {
  return `"policy" must be one of the "limits" in the config file, not ${quote(name)}.`;
}

function readRule(settings: RuleSettings): Rule {
  try {
    return ruleOf(settings);
  } catch (error) {
    if (!(error instanceof InvalidRule)) throw error;
    const isBare = RULE_FIELD_NAMES.every((name) => settings[name] === undefined);
    const detail = isBare ? 'Give "limit" and "per", or a "policy"' : error.message;
    throw new Refusal('invalid_argument', `${detail}.`);
  }
}
