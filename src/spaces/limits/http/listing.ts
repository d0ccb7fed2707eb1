import type { SpaceHttp } from '../../../http/key-spaces.js';
import { about, COUNT, json, listOf, record, TEXT, TTL_MS } from '../../../http/openapi/shapes.js';
import { pageOf } from '../../../http/routes/listing.js';
import { MAX_LISTED_HOLDS } from '../../../store/holds.js';
import { rulesFor } from '../plans.js';
import type { Rule } from '../rule.js';
import { asDuration, type ListedUsage } from '../usage.js';
import { RULE_CHANGES } from './configure.js';
import { STANDING_FIELDS } from './replies.js';

export const LISTED_LIMIT = record(
  { per: TEXT, ...STANDING_FIELDS },
  { policy: TEXT, rule: TEXT, burst: COUNT, window: TEXT, held: COUNT },
);
const LISTED_HOLD = record({ id: TEXT, cost: COUNT, ttlMs: COUNT }, { policy: TEXT });
const LISTED_PLAN = record({ policy: TEXT, ttlMs: TTL_MS }, { plan: TEXT, rules: RULE_CHANGES });
export const HOLDS_AND_PLANS = {
  held: about(COUNT, 'The sum of the open holds, while there are any.'),
  holdCount: COUNT,
  holds: about(listOf(LISTED_HOLD), `The first ${MAX_LISTED_HOLDS} to run out.`),
  plans: about(listOf(LISTED_PLAN), 'What is set for the key, if anything is.'),
};
const LISTED = record({ key: TEXT, limits: listOf(LISTED_LIMIT) }, HOLDS_AND_PLANS);

export const listing: SpaceHttp<'limits'>['listing'] = {
  summary: 'List the keys that have used some of a limit, or have holds or a plan',
  reply: json('A page.', pageOf(LISTED)),
  itemJson(item, { policies }) {
    const limits = item.limits.map((usage) => {
      const policy = policies?.get(usage.policy ?? '');
      const plan = item.plans?.find((it) => it.policy === usage.policy);
      const rule = policy && rulesFor(policy, plan).find((it) => isUsageOf(it, usage));
      return rule ? underRule(usage, rule) : usage;
    });
    return JSON.stringify({ ...item, limits });
  },
};

/** For a rule of the usage's policy. */
export function isUsageOf({ name, kind, perMs }: Rule, usage: ListedUsage): boolean {
  return (
    usage.rule === name &&
    usage.per === (perMs === 0 ? kind : asDuration(perMs)) &&
    (usage.window === 'fixed') === (kind === 'window')
  );
}

/** A usage has the terms of its last charge. Its policy or its key's plan may have changed since. */
function underRule(usage: ListedUsage, { limit, burst }: Rule): ListedUsage {
  const remaining = limit > 0 ? Math.max(0, burst - usage.used - (usage.held ?? 0)) : 0;
  return { ...usage, limit, burst: burst === limit ? undefined : burst, remaining };
}
