/** How one key stands under every rule. A peek describes only one rule, and a listing those in use. */
import { about, COUNT, json, listOf, record, TEXT } from '../../../http/openapi/shapes.js';
import { refusalOf } from '../../../http/replies/outcomes.js';
import { JSON_HEADERS } from '../../../http/replies/reply.js';
import { defineRoute } from '../../../http/route.js';
import { isInScope, outOfScope } from '../../../http/scope.js';
import type { Store } from '../../../store/store.js';
import { timeOfDayMs } from '../../../store/test-clock.js';
import { justAfter } from '../../../text/key-order.js';
import { NEVER_MS } from '../judge.js';
import type { ListedLimits } from '../key-state.js';
import { rulesFor } from '../plans.js';
import type { Policy } from '../rule.js';
import { RULE_SETTINGS, settingsOf } from './configure.js';
import { HOLDS_AND_PLANS, isUsageOf, LISTED_LIMIT } from './listing.js';
import { STANDING_FIELDS } from './replies.js';

const FLAG = { type: 'boolean' };

const RULE = record(
  { name: TEXT, allowed: about(FLAG, 'It lets a cost of 1 pass now.'), ...STANDING_FIELDS },
  {
    ...RULE_SETTINGS,
    retryAfterMs: about(COUNT, 'The time until it does, unless its limit is 0.'),
  },
);

const POLICY = record(
  {
    name: TEXT,
    shadow: FLAG,
    planNames: about(listOf(TEXT), 'The plans that the policy offers.'),
    rules: about(listOf(RULE), 'As they apply to the key.'),
  },
  { held: HOLDS_AND_PLANS.held },
);

const USAGE = record(
  {
    policies: about(listOf(POLICY), 'All of the config file, used or not.'),
    otherLimits: about(
      listOf(LISTED_LIMIT),
      'Usage under rules that came with requests, or that the config file no longer has.',
    ),
    nowMs: about(COUNT, "The service's clock, as Unix time."),
  },
  HOLDS_AND_PLANS,
);

export const usageRoute = defineRoute({
  name: 'GET /v1/usage/{key}',
  summary: 'See how a key stands under each rule of each policy, with its holds and plans',
  access: 'read',
  fields: {},
  replies: { 200: json('Also for a key that has used nothing.', USAGE) },
  problems: ['store_unavailable', 'clocks_disagree'],
  async handle({ key, grant }, { store, settings }) {
    if (!isInScope(grant, key)) throw outOfScope(grant);
    const policies = [...(settings.policies?.values() ?? [])];
    const { limits, held, holdCount, holds, plans } = await listOne(key, store);
    const standings = await Promise.all(policies.map((it) => standingUnder(it, key, plans, store)));
    const otherLimits = limits.filter((usage) => {
      const policy = settings.policies?.get(usage.policy ?? '');
      return !policy?.rules.some((rule) => isUsageOf(rule, usage));
    });
    const nowMs = timeOfDayMs();
    const usage = { policies: standings, otherLimits, held, holdCount, holds, plans, nowMs };
    return { status: 200, headers: JSON_HEADERS, body: JSON.stringify(usage) };
  },
});

async function listOne(key: string, store: Store): Promise<ListedLimits> {
  const range = { prefix: '', from: key, to: justAfter(key) };
  const page = await store.list({ ...range, space: 'limits', limit: 1 });
  if (page.outcome !== 'page') throw refusalOf(page);
  return page.items.at(0) ?? { key, limits: [] };
}

async function standingUnder(
  ruleSet: Policy,
  key: string,
  plans: ListedLimits['plans'],
  store: Store,
): Promise<object> {
  const peek = await store.execute({ op: 'limit.peek', key, ruleSet, cost: 1, force: false });
  // Every rule has room for a cost of 1.
  if (peek.outcome === 'cost_too_high') throw new Error('a cost of 1 was too high');
  if (peek.outcome !== 'limit') throw refusalOf(peek);
  const plan = plans?.find(({ policy }) => policy === ruleSet.policy);
  const rules = rulesFor(ruleSet, plan).map((rule, at) => {
    const { retryAfterMs, ...standing } = peek.standings[at];
    const allowed = retryAfterMs === 0;
    const wait = allowed || retryAfterMs === NEVER_MS ? undefined : { retryAfterMs };
    return { ...settingsOf(rule), allowed, ...standing, ...wait };
  });
  const planNames = [...(ruleSet.plans?.keys() ?? [])];
  return { name: ruleSet.policy, shadow: ruleSet.shadow, planNames, rules, held: peek.held };
}
