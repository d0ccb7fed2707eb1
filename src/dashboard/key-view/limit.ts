/** A key's limits: a section for each policy under which it has anything, and one for the rest. */
import { request, withQuery } from '../shared/api.js';
import { element } from '../shared/dom.js';
import { holdsTable } from './parts.js';
import { describePlan, planForm } from './plan.js';
import { leftOverRow, ruleRow, verdictOf } from './rules.js';
import type { Action, Offer, Question, Subject } from './subject.js';
import { planUnder, type Policy, type Usage } from './usage.js';

export function limit(key: string, firstPolicy: string | undefined): Subject<Usage> {
  /** A policy stays in view once its usage has been reset, or has drained. */
  const inView = new Set([firstPolicy]);
  return {
    kind: 'Limits',
    async read(signal) {
      return (await request(withQuery('v1/usage/-', { key }), signal)).exactJson<Usage>();
    },
    draw(usage, offer) {
      const { policies, holds = [], holdCount } = usage;
      const inUse = policiesInUse(usage);
      for (const name of inUse) inView.add(name);
      const gone = [...inUse].filter(
        (name) => name !== '' && !policies.some((it) => it.name === name),
      );
      const sections = [
        ...policies
          .filter(({ name }) => inView.has(name))
          .map((it) => policySection(key, it, usage, offer)),
        ...(inUse.has('') ? [ownRulesSection(key, usage, offer)] : []),
        ...gone.map((name) => leftOverSection(key, name, usage, offer)),
      ];
      if (sections.length === 0)
        sections.push(element('p', 'empty', 'This key has no usage, holds or plan.'));
      const listed = holds.map(({ id, policy, cost, ttlMs }) => ({
        id: policy ? `${id} (${policy})` : id,
        amount: cost,
        ttlMs,
      }));
      if (holdCount !== undefined) sections.push(holdsTable(listed, Number(holdCount)));
      const unused = policies.filter(({ name }) => !inView.has(name));
      const planning = unused.map((it) => ({
        ...planAction(key, it, usage),
        label: it.name,
        target: 'give a plan',
      }));
      const buttons = offer(...planning);
      if (buttons.hasChildNodes())
        sections.push(
          element(
            'section',
            '',
            element('p', 'note', 'Give it a plan under a policy that it has not used:'),
            buttons,
          ),
        );
      return sections;
    },
  };
}

/** The empty name stands for the rules that came with requests. */
function policiesInUse({ policies, otherLimits, holds = [], plans = [] }: Usage): Set<string> {
  const used = policies.filter(({ rules, held }) => held ?? rules.some((it) => it.used !== '0'));
  const others = [...otherLimits, ...holds, ...plans].map(({ policy = '' }) => policy);
  return new Set([...used.map(({ name }) => name), ...others]);
}

function policySection(
  key: string,
  policy: Policy,
  usage: Usage,
  offer: Offer<Usage>,
): HTMLElement {
  const { name, rules, held } = policy;
  const nowMs = Number(usage.nowMs);
  const resetting = reset(key, name, {
    text: `Reset all that this key has used under ${name}?`,
    note: 'Its open holds there end, and its plan stays. This cannot be undone.',
    report: `The usage under ${name} was reset.`,
  });
  return element(
    'section',
    '',
    element('h3', '', `Policy ${name}`),
    verdictOf(policy, nowMs),
    element(
      'ul',
      '',
      ...rules.map((rule) => ruleRow(rule.name, rule, held, nowMs)),
      ...leftOverRows(name, usage),
    ),
    element('p', 'plan', describePlan(policy, planUnder(name, usage), nowMs)),
    offer(planAction(key, policy, usage), resetting),
  );
}

function ownRulesSection(key: string, usage: Usage, offer: Offer<Usage>): HTMLElement {
  const rows = usage.otherLimits
    .filter(({ policy }) => policy === undefined)
    .map((it) => ruleRow('', it, it.held, Number(usage.nowMs)));
  const resetting = reset(key, undefined, {
    text: 'Reset all that this key has used outside policies?',
    note: 'Its open holds there end. This cannot be undone.',
    report: 'The usage outside policies was reset.',
  });
  return element(
    'section',
    '',
    element('h3', '', 'Outside policies'),
    element('p', 'note', 'Each take brings its own rule. These are the latest that were charged.'),
    element('ul', '', ...rows),
    offer(resetting),
  );
}

function leftOverSection(
  key: string,
  name: string,
  usage: Usage,
  offer: Offer<Usage>,
): HTMLElement {
  const plan = planUnder(name, usage);
  const removal = reset(key, name, {
    verb: 'Remove',
    text: `Remove what this key has left under ${name}?`,
    note: 'That is its usage, holds and plan there. This cannot be undone.',
    report: `What was left under ${name} was removed.`,
  });
  return element(
    'section',
    '',
    element('h3', '', `Left over from ${name}`),
    element('p', 'note', 'The config file no longer has this policy, so it limits nothing.'),
    element('ul', '', ...leftOverRows(name, usage)),
    element(
      'p',
      'plan',
      plan ? `It had ${plan.plan ? `the plan ${plan.plan}` : 'rules of its own'}.` : '',
    ),
    offer(removal),
  );
}

function leftOverRows(name: string, { otherLimits }: Usage): HTMLElement[] {
  return otherLimits.filter(({ policy }) => policy === name).map(leftOverRow);
}

function planAction(key: string, policy: Policy, usage: Usage): Action<Usage> {
  return {
    label: 'Change plan',
    target: policy.name,
    start: () => planForm(key, policy, planUnder(policy.name, usage)),
  };
}

function reset(
  key: string,
  policy: string | undefined,
  {
    verb = 'Reset',
    text,
    note,
    report,
  }: { verb?: string; text: string; note: string; report: string },
): Action<Usage> {
  const propose = (now: Usage): Question => {
    const isGone = policy !== undefined && !now.policies.some(({ name }) => name === policy);
    if (isGone && !policiesInUse(now).has(policy))
      return { text: `Nothing is left under ${policy} by now.`, choices: [] };
    // A reset takes the plan with it only if the policy is gone.
    if (isGone !== (verb === 'Remove'))
      return { text: 'The config file has changed meanwhile, so nothing was done.', choices: [] };
    const ops = [{ op: 'limit.reset', key, policy }];
    return {
      text,
      note,
      choices: [{ label: `Yes, ${verb.toLowerCase()}`, ops, report: () => report }],
    };
  };
  const label = verb === 'Reset' ? 'Reset usage' : verb;
  return { label, target: policy ?? 'outside policies', start: () => propose };
}
