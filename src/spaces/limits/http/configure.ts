/** Setting what applies to one key under a policy. */
import type { AppSettings } from '../../../http/context.js';
import { type Arguments, field, invalidField, objectSchema } from '../../../http/input/fields.js';
import { optional, readArguments, required } from '../../../http/input/fields.js';
import { ttlMs } from '../../../http/input/kinds.js';
import { SESSION_FIELDS, writeOnce } from '../../../http/input/session.js';
import { about, COUNT, json, listOf, orNull } from '../../../http/openapi/shapes.js';
import { record, STORE_PROBLEMS, TEXT, TTL_MS } from '../../../http/openapi/shapes.js';
import { markReplayed, problemOf } from '../../../http/replies/outcomes.js';
import { problemReply, Refusal } from '../../../http/replies/problem.js';
import { JSON_HEADERS } from '../../../http/replies/reply.js';
import { defineRoute } from '../../../http/route.js';
import { JsonObject } from '../../../text/json.js';
import type { LimitConfigure } from '../operations.js';
import { checkChanges, type RuleChanges, rulesFor } from '../plans.js';
import { InvalidRule, MAX_RULES_PER_POLICY, NAME, type Policy, type Rule } from '../rule.js';
import { asDuration } from '../usage.js';
import { policyName, readPolicy, RULE_FIELDS } from './arguments.js';

const CHANGE_FIELDS = {
  limit: RULE_FIELDS.limit,
  burst: RULE_FIELDS.burst,
  tz: RULE_FIELDS.tz,
  startDay: RULE_FIELDS.startDay,
};

export const RULE_CHANGES = {
  type: 'object',
  maxProperties: MAX_RULES_PER_POLICY,
  additionalProperties: objectSchema(CHANGE_FIELDS),
};

/** Gives `undefined` for none. */
export const ruleChanges = field(RULE_CHANGES, (given, name): RuleChanges | undefined => {
  const expected = `an object with the changes of up to ${MAX_RULES_PER_POLICY} rules, each under the rule's name, such as {"monthly":{"limit":500}}`;
  if (!(given instanceof JsonObject) || given.names.length > MAX_RULES_PER_POLICY)
    throw invalidField(name, expected, given);
  const changes = given.names.map((rule, at) => {
    const change = given.values[at];
    if (!NAME.test(rule)) throw invalidField(name, expected, rule);
    if (!(change instanceof JsonObject)) throw invalidField(name, expected, change);
    return [rule, readArguments(CHANGE_FIELDS, change)] as const;
  });
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
});

export const CONFIGURE_FIELDS = {
  policy: required(policyName, 'A policy of the config file.'),
  plan: optional(policyName, "One of the policy's plans."),
  rules: optional(ruleChanges, "This key's own changes, on top of the plan's."),
  ttl: optional(ttlMs, 'After this long the key returns to the policy. The default is never.'),
};

export function toConfigure(
  key: string,
  args: Arguments<typeof CONFIGURE_FIELDS>,
  settings: AppSettings,
): LimitConfigure {
  const { plan, rules, ttl } = args;
  const ruleSet = readPolicy({ policy: args.policy }, settings) as Policy;
  if (plan !== undefined && !ruleSet.plans?.has(plan)) {
    const names = [...(ruleSet.plans?.keys() ?? [])].join(', ');
    throw invalidField(
      'plan',
      names ? `one of the policy's plans (${names})` : 'left out, since the policy has no plans',
      plan,
    );
  }
  try {
    if (rules !== undefined) checkChanges(ruleSet.rules, rules);
  } catch (error) {
    if (!(error instanceof InvalidRule)) throw error;
    throw new Refusal('invalid_argument', `"rules": ${error.message}.`);
  }
  return { op: 'limit.configure', key, ruleSet, plan, rules, ttlMs: ttl };
}

/** Besides a rule's name and limit. */
export const RULE_SETTINGS = {
  per: TEXT,
  burst: COUNT,
  window: TEXT,
  tz: TEXT,
  startDay: COUNT,
  notifyAt: listOf(COUNT),
};

export const CONFIGURED_FIELDS = {
  policy: TEXT,
  plan: orNull(TEXT),
  rules: about(
    listOf(record({ name: TEXT, limit: COUNT }, RULE_SETTINGS)),
    'The rules that now apply to the key, as a config file would give them.',
  ),
  ttlMs: TTL_MS,
};

/** The inside of a JSON object. */
export function configuredMembers(operation: LimitConfigure): string {
  const { ruleSet, plan = null, ttlMs = null } = operation;
  const rules = rulesFor(ruleSet, operation).map(settingsOf);
  const isSet = (operation.plan ?? operation.rules) !== undefined;
  return JSON.stringify({ policy: ruleSet.policy, plan, rules, ttlMs: isSet ? ttlMs : null }).slice(
    1,
    -1,
  );
}

export function settingsOf({ name, kind, limit, perMs, burst, calendar, notifyAt }: Rule): object {
  if (kind === 'concurrent') return { name, limit, window: kind };
  if (kind === 'bucket') return { name, limit, per: asDuration(perMs), burst };
  if (calendar === undefined) return { name, limit, per: asDuration(perMs), window: 'fixed' };
  const startDay = kind === 'week' || kind === 'month' ? calendar.startDay : undefined;
  return { name, limit, per: kind, tz: calendar.tz, startDay, notifyAt };
}

export const configureRoute = defineRoute({
  name: 'PUT /v1/limits/{key}',
  summary: "Set a key's plan, and its own changes to a policy's rules",
  access: 'write',
  fields: { ...CONFIGURE_FIELDS, ...SESSION_FIELDS },
  guards: ['idempotency-key'],
  replies: { 200: json('What now applies.', record(CONFIGURED_FIELDS)) },
  problems: [...STORE_PROBLEMS, 'limits_full'],
  handle(request, { store, settings }) {
    const operation = toConfigure(request.key, request.args, settings);
    return writeOnce(operation, request, store, (result, replayed) => {
      if (result.outcome !== 'configured') return problemReply(problemOf(result));
      const body = `{${configuredMembers(operation)}}`;
      return markReplayed({ status: 200, headers: JSON_HEADERS, body }, replayed);
    });
  },
});
