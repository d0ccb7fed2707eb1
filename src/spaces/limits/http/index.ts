/** Limits over HTTP. `gate.ts` lets a proxy apply them to its callers. */
import { defineOp, type SpaceHttp } from '../../../http/key-spaces.js';
import type { LimitConfigure } from '../operations.js';
import { LIMIT_FIELDS, PLAIN_CHARGE, TAKE_FIELDS, toCharge, toReset, toTake } from './arguments.js';
import { CONFIGURE_FIELDS, CONFIGURED_FIELDS, configuredMembers } from './configure.js';
import { configureRoute, toConfigure } from './configure.js';
import { exportLine } from './export-line.js';
import { gateRoute } from './gate.js';
import { listing } from './listing.js';
import { LIMIT_REPLY_FIELDS, OUTCOMES, PROBLEM_STATUSES } from './replies.js';
import { limitRoutes } from './routes.js';
import { usageRoute } from './usage.js';

export const http: SpaceHttp<'limits'> = {
  singular: 'limit',
  tag: 'Limits',
  routes: [...limitRoutes, configureRoute, usageRoute, gateRoute],
  batchOps: {
    'limit.take': defineOp({
      fields: TAKE_FIELDS,
      takesIdempotencyKey: true,
      toOperation: toTake,
      plain: PLAIN_CHARGE,
      outcomes: OUTCOMES,
      record: (take, result, monitor) => monitor.recordTake(take, result),
    }),
    'limit.peek': defineOp({
      fields: LIMIT_FIELDS,
      toOperation: (key, args, settings) => toCharge('limit.peek', key, args, settings),
      plain: PLAIN_CHARGE,
      outcomes: OUTCOMES,
    }),
    'limit.reset': defineOp({
      fields: LIMIT_FIELDS,
      toOperation: toReset,
      outcomes: OUTCOMES,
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
  listing,
  exportLine,
  problemStatuses: PROBLEM_STATUSES,
  problemFields: LIMIT_REPLY_FIELDS,
  resultFields: { ...LIMIT_REPLY_FIELDS, ...CONFIGURED_FIELDS },
};
