/** A key's plan under one policy. The service replaces it as a whole, so all that is kept is sent again. */
import { element } from '../shared/dom.js';
import { counted } from '../shared/format.js';
import { isBucket, isQuota } from '../shared/standing.js';
import { exact, labelled, moment, parseInteger, textInput } from './parts.js';
import type { Form, Proposal } from './subject.js';
import { type KeyPlan, planUnder, type Policy } from './usage.js';
import type { Rule, RuleChange, Usage } from './usage.js';

const MAX_LIMIT = 999_999_999_999_999n;
const DAY_MS = 86_400_000;
const TERMS_IN_DAYS = [1, 7, 30, 90, 365];

/** Only what the user has changed, so that it can be applied to a plan that is newer than the form. */
interface Edits {
  /** Empty for none. */
  plan?: string;
  ttlMs?: string | null;
  /** By the rule's name. `undefined` takes the key's own limit away. */
  limits: Map<string, string | undefined>;
  dropsOthers: boolean;
}

export function describePlan(policy: Policy, set: KeyPlan | undefined, nowMs: number): string {
  if (set === undefined) return 'No plan: the policy’s rules apply.';
  const { plan, rules = {}, ttlMs } = set;
  const isOffered = plan === undefined || policy.planNames.includes(plan);
  const own = Object.entries(rules).map(([name, change]) => `${name} ${describeChange(change)}`);
  return [
    plan === undefined
      ? 'No plan.'
      : `Plan ${plan}${isOffered ? '' : ', which the policy no longer has'}.`,
    own.length > 0 && `Its own rules: ${own.join('; ')}.`,
    ttlMs === null ? 'No end date.' : `Until ${moment(nowMs + Number(ttlMs), nowMs)}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

function describeChange({ limit, burst, tz, startDay }: RuleChange): string {
  const parts = [
    limit && `limit ${exact(limit)}`,
    burst && `burst ${exact(burst)}`,
    startDay && `from day ${startDay}`,
    tz,
  ];
  return parts.filter(Boolean).join(', ');
}

export function planForm(key: string, policy: Policy, seen: KeyPlan | undefined): Form<Usage> {
  const own = new Map(Object.entries(seen?.rules ?? {}));
  const plan = select([['', 'None'], ...policy.planNames.map((name) => [name, name])]);
  plan.selectedIndex = 1 + policy.planNames.indexOf(seen?.plan ?? '');
  const term = select([
    ...(seen?.ttlMs ? [['keep', 'As it is']] : []),
    ['none', 'Never'],
    ...TERMS_IN_DAYS.map((days) => [String(days * DAY_MS), `In ${counted(days, 'day')}`]),
  ]);
  const limits = policy.rules.map(({ name }) => ({
    name,
    input: textInput(own.get(name)?.limit, 'Not set'),
  }));
  const keep = Object.assign(document.createElement('input'), { type: 'checkbox', checked: true });
  const hasOthers = [...own.values()].some(({ burst, tz, startDay }) => burst ?? tz ?? startDay);
  const firstPlan = plan.value;
  return {
    fields: [
      labelled(`Plan under ${policy.name}`, plan),
      labelled('Ends', term),
      ...limits.map(({ name, input }) => labelled(`Own limit for ${name}`, input)),
      ...(hasOthers
        ? [element('label', 'check', keep, 'Keep its own bursts, start days and time zones')]
        : []),
    ],
    review() {
      const edits: Edits = { limits: new Map(), dropsOthers: !keep.checked };
      if (plan.value !== firstPlan) edits.plan = plan.value;
      if (term.selectedIndex > 0) edits.ttlMs = term.value === 'none' ? null : term.value;
      for (const { name, input } of limits) {
        const limit = parseInteger(input.value);
        if (input.value.trim() !== '' && (limit === undefined || limit < 0n || limit > MAX_LIMIT))
          return `The limit for ${name} must be a whole number of up to 15 digits, or be left empty.`;
        if (limit?.toString() !== own.get(name)?.limit) edits.limits.set(name, limit?.toString());
      }
      return configure(key, policy.name, seen, edits);
    },
  };
}

function select(options: string[][]): HTMLSelectElement {
  const made = document.createElement('select');
  made.append(...options.map(([value, label]) => new Option(label, value)));
  return made;
}

function configure(
  key: string,
  name: string,
  seen: KeyPlan | undefined,
  edits: Edits,
): Proposal<Usage> {
  return (now) => {
    const policy = now.policies.find((it) => it.name === name);
    if (policy === undefined || (edits.plan && !policy.planNames.includes(edits.plan)))
      return { text: 'The config file has changed meanwhile, so nothing was done.', choices: [] };
    const before = planUnder(name, now);
    const after = edited(policy, before, edits);
    const words = describePlan(policy, after, Number(now.nowMs));
    const ttl = after?.ttlMs ? `${after.ttlMs}ms` : undefined;
    const choice = {
      label: 'Yes, change',
      basis: basisOf(before),
      ops: [
        { op: 'limit.configure', key, policy: name, plan: after?.plan, rules: after?.rules, ttl },
      ],
      report: () => `The plan under ${name} was changed. ${words}`,
    };
    const news =
      basisOf(before) === basisOf(seen) ? '' : 'The plan has changed meanwhile, as shown above. ';
    return {
      text: `${news}Change what applies under ${name} to the following? ${words}`,
      note: 'What the key has used is kept.',
      choices: [choice],
    };
  };
}

function basisOf(set: KeyPlan | undefined): string {
  return JSON.stringify([set?.plan, set?.rules, set?.ttlMs === null]);
}

/** Leaves out what no longer fits the policy, which the service would refuse. */
function edited(policy: Policy, before: KeyPlan | undefined, edits: Edits): KeyPlan | undefined {
  const { plan: wanted = before?.plan, ttlMs = before?.ttlMs ?? null, limits } = edits;
  const plan = policy.planNames.find((name) => name === wanted);
  const own = new Map(Object.entries(before?.rules ?? {}));
  const changes = policy.rules.flatMap((rule) => {
    const kept = own.get(rule.name) ?? {};
    const limit = limits.has(rule.name) ? limits.get(rule.name) : kept.limit;
    const change = { limit, ...(!edits.dropsOthers && fitting(kept, rule)) };
    return Object.values(change).some(Boolean) ? [[rule.name, change] as const] : [];
  });
  if (plan === undefined && changes.length === 0) return undefined;
  const rules = changes.length > 0 ? Object.fromEntries(changes) : undefined;
  return { policy: policy.name, plan, rules, ttlMs };
}

function fitting({ burst, tz, startDay }: RuleChange, rule: Rule): RuleChange {
  if (isBucket(rule)) return { burst };
  // A rule gives the start day that is in force, which is the key's own if that fits.
  return isQuota(rule) ? { tz, startDay: startDay === rule.startDay ? startDay : undefined } : {};
}
