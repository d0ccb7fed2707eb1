import { SESSION_FIELDS, writeOnce } from '../../../http/input/session.js';
import { DONE, STORE_PROBLEMS } from '../../../http/openapi/shapes.js';
import { markReplayed } from '../../../http/replies/outcomes.js';
import { problemReply } from '../../../http/replies/problem.js';
import { andThen, defineRoute } from '../../../http/route.js';
import type { Result } from '../../../store/key-spaces.js';
import type { LimitTake } from '../operations.js';
import { LIMIT_FIELDS, TAKE_FIELDS, toCharge, toReset, toTake } from './arguments.js';
import { LIMIT, limitReply, problemOfLimit, RATE_LIMIT_HEADERS } from './replies.js';

/** Takes since start-up. */
export interface PolicyStats {
  policy: string;
  allowed: number;
  refused: number;
  /** Allowed only because the policy is a shadow. */
  shadowed: number;
}

declare module '../../../http/context.js' {
  interface Monitor {
    /** Not for a repeat that got the first result. */
    recordTake(take: LimitTake, result: Result): void;
    /** Where there are several threads: true for the first of them to ask about this policy. */
    claimGateWarning?(policy: string): boolean;
    policies(): PolicyStats[];
  }
}

export const limitRoutes = [
  defineRoute({
    name: 'POST /v1/limits/{key}',
    summary: 'Take from a rate limit or a quota',
    access: 'write',
    isOnFastLane: true,
    fields: { ...TAKE_FIELDS, ...SESSION_FIELDS },
    guards: ['idempotency-key'],
    replies: { 200: LIMIT },
    problems: [
      ...STORE_PROBLEMS,
      'rate_limited',
      'cost_too_high',
      'limits_full',
      'hold_lost',
      'too_many_holds',
      'clocks_disagree',
    ],
    problemHeaders: (status) => (status === 429 ? RATE_LIMIT_HEADERS : []),
    handle(request, { store, settings, monitor }) {
      const take = toTake(request.key, request.args, settings);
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
    isOnFastLane: true,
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
      "Forget a key's usage and end its holds, under a policy or under rules that came with requests",
    access: 'write',
    fields: { ...LIMIT_FIELDS, ...SESSION_FIELDS },
    guards: ['idempotency-key'],
    replies: { 204: DONE },
    problems: STORE_PROBLEMS,
    handle(request, { store, settings }) {
      const reset = toReset(request.key, request.args, settings);
      return writeOnce(reset, request, store, (result, replayed) =>
        result.outcome === 'done'
          ? markReplayed({ status: 204, headers: {} }, replayed)
          : problemReply(problemOfLimit(result, reset)),
      );
    },
  }),
];
