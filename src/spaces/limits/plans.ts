/** What applies to one key under a policy: the policy's rules, then a plan's changes, then the key's own. */
import { InvalidRule, type Rule, type RuleSet } from './rule.js';

export const MAX_PLANS_PER_KEY = 16;

/** What a plan or a key may change in a rule. */
export interface RuleChange {
  limit?: number;
  burst?: number;
  tz?: string;
  startDay?: number;
}

/** By the rule's name. Look them up as own properties only. */
export type RuleChanges = Readonly<Record<string, RuleChange>>;

/** What `limit.configure` has set for a key. It has a `plan`, or `rules`, or both. */
export interface KeyPlan {
  policy: string;
  plan?: string;
  rules?: RuleChanges;
  /** On the store's steady clock. Absent for never. */
  untilMs?: number;
}

/** A plan that the policy no longer has changes nothing. */
export function rulesFor(
  ruleSet: RuleSet,
  { plan, rules }: Omit<KeyPlan, 'policy'> = {},
): readonly Rule[] {
  const planned = (plan === undefined ? undefined : ruleSet.plans?.get(plan)) ?? ruleSet.rules;
  return rules === undefined ? planned : changeRules(planned, rules);
}

/** It passes over what does not fit, since the policy may have changed after `checkChanges`. */
export function changeRules(rules: readonly Rule[], changes: RuleChanges): Rule[] {
  return rules.map((rule) =>
    Object.hasOwn(changes, rule.name) ? changeRule(rule, changes[rule.name]) : rule,
  );
}

function changeRule(rule: Rule, change: RuleChange): Rule {
  const { limit = rule.limit, tz, startDay } = change;
  // A burst that was the limit goes on being the limit.
  const burst =
    rule.kind === 'bucket'
      ? (change.burst ?? (rule.burst === rule.limit ? limit : rule.burst))
      : limit;
  let { calendar } = rule;
  if (calendar && (tz ?? startDay) !== undefined) {
    const fits = startDay !== undefined && startDay <= lastStartDay(rule);
    calendar = {
      unit: calendar.unit,
      tz: tz ?? calendar.tz,
      startDay: fits ? startDay : calendar.startDay,
    };
  }
  return { ...rule, limit, burst, calendar };
}

/** Throws an `InvalidRule` that names the first change that does not fit its rule. */
export function checkChanges(rules: readonly Rule[], changes: RuleChanges): void {
  for (const [name, { burst, tz, startDay }] of Object.entries(changes)) {
    const rule = rules.find((it) => it.name === name);
    if (rule === undefined) {
      const names = rules.map((it) => it.name).join(', ');
      throw new InvalidRule(`the policy has no rule ${JSON.stringify(name)}; use ${names}`);
    }
    const misfit = (field: string, place: string): InvalidRule =>
      new InvalidRule(`"${field}" is for ${place}, which the rule "${name}" is not`);
    if (burst !== undefined && rule.kind !== 'bucket') throw misfit('burst', 'a token bucket');
    if (tz !== undefined && rule.calendar === undefined) throw misfit('tz', 'a quota');
    if (startDay === undefined || startDay <= lastStartDay(rule)) continue;
    if (rule.kind !== 'week') throw misfit('startDay', 'a quota by the week or month');
    throw new InvalidRule(`"startDay" of the weekly rule "${name}" must be from 1 (Monday) to 7`);
  }
}

function lastStartDay({ kind }: Rule): number {
  if (kind === 'month') return 31;
  return kind === 'week' ? 7 : 0;
}
