import { SESSION_FIELDS } from '../../../http/input/session.js';
import { DONE, LIMIT, STORE_PROBLEMS } from '../../../http/openapi/replies.js';
import { markReplayed, problemOf } from '../../../http/replies/outcomes.js';
import { problemReply } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';
import { andThen, defineRoute } from '../../../http/route.js';
import { writeOnce } from '../../../http/write-once.js';
import type { ResultByOperation } from '../../../store/key-spaces.js';
import type { RuleSet } from '../rule.js';
import { LIMIT_FIELDS, toCharge, toReset } from './arguments.js';
import { limitMembers, policyHeader, standingHeader } from './replies.js';

export const limitRoutes = [
  defineRoute({
    name: 'POST /v1/limits/{key}',
    summary: 'Take from a rate limit or a quota',
    access: 'write',
    fields: { ...LIMIT_FIELDS, ...SESSION_FIELDS },
    guards: ['idempotency-key'],
    replies: { 200: LIMIT },
    problems: [
      ...STORE_PROBLEMS,
      'rate_limited',
      'cost_too_high',
      'limits_full',
      'clocks_disagree',
    ],
    handle(request, { store, settings, monitor }) {
      const take = toCharge('limit.take', request.key, request.args, settings);
      return writeOnce(take, request, store, (result, replayed) => {
        if (!replayed) monitor.recordTake(take, result);
        return markReplayed(limitReply(take.ruleSet, result), replayed);
      });
    },
  }),
  defineRoute({
    name: 'GET /v1/limits/{key}',
    summary: 'See whether a take would pass',
    access: 'read',
    fields: LIMIT_FIELDS,
    replies: { 200: LIMIT },
    problems: ['cost_too_high', 'store_unavailable'],
    handle({ key, args }, { store, settings }) {
      const peek = toCharge('limit.peek', key, args, settings);
      return andThen(store.execute(peek), (result) => limitReply(peek.ruleSet, result));
    },
  }),
  defineRoute({
    name: 'DELETE /v1/limits/{key}',
    summary:
      "Forget a key's usage: under a policy, under one rule, or under all rules outside policies",
    access: 'write',
    fields: { ...LIMIT_FIELDS, ...SESSION_FIELDS },
    guards: ['idempotency-key'],
    replies: { 204: DONE },
    problems: STORE_PROBLEMS,
    handle: (request, { store, settings }) =>
      writeOnce(toReset(request.key, request.args, settings), request, store, (result, replayed) =>
        result.outcome === 'done'
          ? markReplayed({ status: 204, headers: {} }, replayed)
          : problemReply(problemOf(result)),
      ),
  }),
];

export function limitReply({ rules }: RuleSet, result: ResultByOperation['limit.take']): Reply {
  if (!('standings' in result)) return problemReply(problemOf(result));
  const headers = {
    'content-type': 'application/json',
    'ratelimit-policy': policyHeader(rules),
    ratelimit: standingHeader(rules, result.standings),
  };
  if (result.outcome === 'limit')
    return { status: 200, headers, body: `{${limitMembers(result)}}` };
  const refusal = problemReply(problemOf(result));
  return {
    status: refusal.status,
    headers: Object.assign(headers, refusal.headers),
    body: refusal.body,
  };
}
