/**
 * Rate limits and quotas, apart from where they are kept: what a rule is (here), how much of it a key
 * has used (`usage.ts`), whether a take passes (`judge.ts`), and where periods end (`calendar.ts`).
 */
import { type Calendar, CALENDAR_UNITS, type CalendarUnit } from './calendar.js';

/** The largest integer that the RateLimit headers can carry. */
export const MAX_AMOUNT = 999_999_999_999_999;
export const MAX_RULES_PER_POLICY = 8;
export { MAX_USAGES_PER_KEY } from '../../store/bounds.js';
export const DEFAULT_RULE_NAME = 'default';
/** Of a policy or a rule. It is safe in a path, a header and a label. */
export const NAME = /^\w[\w.-]{0,63}$/;

/** A token bucket, a fixed window, or a quota's calendar unit. Their order is a stored format. */
export const LIMIT_KINDS = ['bucket', 'window', ...CALENDAR_UNITS] as const;
export type LimitKind = (typeof LIMIT_KINDS)[number];

/** Rules that agree in `owner`, `kind` and `perMs` share a key's usage. */
export interface Terms {
  /** `policy/rule`, or empty for a rule that came with its request. */
  readonly owner: string;
  /** A concurrent rule counts open holds, and has no usage. */
  readonly kind: LimitKind | 'concurrent';
  /** 0 for a quota, and for a concurrent rule. */
  readonly perMs: number;
  readonly limit: number;
  /** The most that can be used at once. Only a bucket's differs from `limit`. */
  readonly burst: number;
}

export interface Rule extends Terms {
  readonly name: string;
  /** Only a quota has one. */
  readonly calendar: Calendar | undefined;
  /** The percentages of a quota of which webhooks are told, in ascending order. */
  readonly notifyAt?: readonly number[];
}

/** Rules that pass or fail together. */
export interface RuleSet {
  /** Empty for a rule that came with its request. */
  readonly policy: string;
  readonly rules: readonly Rule[];
  /** By a plan's name, the same rules with its changes. */
  readonly plans?: ReadonlyMap<string, readonly Rule[]>;
  /** A take that would be refused is allowed, and not charged. */
  readonly shadow: boolean;
}

export interface Policy extends RuleSet {
  /** The header by which the gate tells callers apart, in lower case. Without it, their address. */
  readonly keyHeader: string | undefined;
  readonly trustedHops: number;
  readonly denyStatus: number;
}

/** A rule as a user gives it. Each field is in its own range already. */
export interface RuleSettings {
  limit?: number;
  per?: number | CalendarUnit;
  burst?: number;
  window?: 'fixed' | 'concurrent';
  tz?: string;
  startDay?: number;
  notifyAt?: readonly number[];
}

/** Its message names the field. */
export class InvalidRule extends Error {}

export function ruleOf(settings: RuleSettings, policy = '', name = DEFAULT_RULE_NAME): Rule {
  const { limit, per, burst, window, tz, startDay } = settings;
  if (limit === undefined) throw new InvalidRule('"limit" is required');
  const owner = policy && `${policy}/${name}`;
  if (settings.notifyAt !== undefined && typeof per !== 'string') {
    throw new InvalidRule(
      `"notifyAt" is for a quota, whose "per" is one of ${CALENDAR_UNITS.join(', ')}`,
    );
  }
  if (window === 'concurrent') {
    const other = (['per', 'burst', 'tz', 'startDay'] as const).find(
      (it) => settings[it] !== undefined,
    );
    if (other)
      throw new InvalidRule(`"limit" is all that a concurrent rule has; leave out "${other}"`);
    return { name, owner, kind: window, perMs: 0, limit, burst: limit, calendar: undefined };
  }
  if (per === undefined) throw new InvalidRule('"per" is required');
  if (burst !== undefined && (window !== undefined || typeof per === 'string')) {
    throw new InvalidRule('"burst" is for a token bucket, not for a fixed window or a quota');
  }
  if (typeof per === 'number') {
    if (tz !== undefined || startDay !== undefined) {
      const field = tz === undefined ? 'startDay' : 'tz';
      throw new InvalidRule(
        `"${field}" is for a quota, whose "per" is minute, hour, day, week, month or year`,
      );
    }
    const kind = window ? 'window' : 'bucket';
    return { name, owner, kind, perMs: per, limit, burst: burst ?? limit, calendar: undefined };
  }
  if (window !== undefined) throw new InvalidRule('"window" needs a duration as "per", such as 1m');
  if (startDay !== undefined && per !== 'week' && per !== 'month') {
    throw new InvalidRule('"startDay" needs week or month as "per"');
  }
  if (per === 'week' && (startDay ?? 1) > 7) {
    throw new InvalidRule('"startDay" of a week must be from 1 (Monday) to 7');
  }
  const calendar = { unit: per, tz: tz ?? 'UTC', startDay: startDay ?? 1 };
  const rule = { name, owner, kind: per, perMs: 0, limit, burst: limit, calendar };
  return settings.notifyAt
    ? { ...rule, notifyAt: settings.notifyAt.toSorted((a, b) => a - b) }
    : rule;
}

export function isQuota({ perMs }: Pick<Terms, 'perMs'>): boolean {
  return perMs === 0;
}

export function sharesUsage(a: Terms, b: Terms): boolean {
  return a.perMs === b.perMs && a.kind === b.kind && a.owner === b.owner;
}

export function policyOf({ owner }: Pick<Terms, 'owner'>): string {
  return owner.slice(0, Math.max(0, owner.indexOf('/')));
}
