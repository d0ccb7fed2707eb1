/** Limits over HTTP. `gate.ts` lets a proxy apply them to its callers. */
import { defineOp, type SpaceHttp } from '../../../http/key-spaces.js';
import { about, COUNT, json, listOf, record, TEXT, TTL_MS } from '../../../http/openapi/shapes.js';
import { pageOf } from '../../../http/routes/listing.js';
import { MAX_LISTED_HOLDS } from '../../../store/holds.js';
import type { LimitConfigure } from '../operations.js';
import { LIMIT_FIELDS, TAKE_FIELDS, toCharge, toReset, toTake } from './arguments.js';
import { CONFIGURE_FIELDS, CONFIGURED_FIELDS, configuredMembers } from './configure.js';
import { configureRoute, RULE_CHANGES, toConfigure } from './configure.js';
import { exportLine } from './export-line.js';
import { gateRoute } from './gate.js';
import { LIMIT_REPLY_FIELDS, OUTCOMES, PROBLEM_STATUSES, STANDING_FIELDS } from './replies.js';
import { limitRoutes } from './routes.js';

const LISTED_LIMIT = record(
  { per: TEXT, ...STANDING_FIELDS },
  { policy: TEXT, rule: TEXT, burst: COUNT, window: TEXT, held: COUNT },
);
const LISTED_HOLD = record({ id: TEXT, cost: COUNT, ttlMs: COUNT }, { policy: TEXT });
const LISTED_PLAN = record({ policy: TEXT, ttlMs: TTL_MS }, { plan: TEXT, rules: RULE_CHANGES });
const LISTED = record(
  { key: TEXT, limits: listOf(LISTED_LIMIT) },
  {
    held: about(COUNT, 'The sum of the open holds, while there are any.'),
    holdCount: COUNT,
    holds: about(listOf(LISTED_HOLD), `The first ${MAX_LISTED_HOLDS} to run out.`),
    plans: about(listOf(LISTED_PLAN), 'What is set for the key, if anything is.'),
  },
);

export const http: SpaceHttp<'limits'> = {
  singular: 'limit',
  tag: 'Limits',
  routes: [...limitRoutes, configureRoute, gateRoute],
  batchOps: {
    'limit.take': defineOp({
      fields: TAKE_FIELDS,
      takesIdempotencyKey: true,
      toOperation: toTake,
      outcomes: OUTCOMES,
      record: (take, result, monitor) => monitor.recordTake(take, result),
    }),
    'limit.peek': defineOp({
      fields: LIMIT_FIELDS,
      toOperation: (key, args, settings) => toCharge('limit.peek', key, args, settings),
      outcomes: OUTCOMES,
    }),
    'limit.reset': defineOp({
      fields: LIMIT_FIELDS,
      toOperation: toReset,
      outcomes: {},
    }),
    'limit.configure': defineOp({
      fields: CONFIGURE_FIELDS,
      toOperation: toConfigure,
      outcomes: {
        configured: (_, operation) =>
          `"status":200,${configuredMembers(operation as LimitConfigure)}`,
      },
    }),
  },
  listing: {
    summary: 'List the keys that have used some of a limit, or have holds or a plan',
    reply: json('A page.', pageOf(LISTED)),
    itemJson: (limits) => JSON.stringify(limits),
  },
  exportLine,
  problemStatuses: PROBLEM_STATUSES,
  problemFields: LIMIT_REPLY_FIELDS,
  resultFields: { ...LIMIT_REPLY_FIELDS, ...CONFIGURED_FIELDS },
};
