/** Limits over HTTP. `gate.ts` lets a proxy apply them to its callers. */
import { defineOp, type SpaceHttp } from '../../../http/key-spaces.js';
import { COUNT, json, listOf, record, TEXT } from '../../../http/openapi/shapes.js';
import { pageOf } from '../../../http/routes/listing.js';
import { LIMIT_FIELDS, toCharge, toReset } from './arguments.js';
import { exportLine } from './export-line.js';
import { gateRoute } from './gate.js';
import { LIMIT_REPLY_FIELDS, OUTCOMES, PROBLEM_STATUSES, STANDING_FIELDS } from './replies.js';
import { limitRoutes } from './routes.js';

const LISTED_LIMIT = record(
  { per: TEXT, ...STANDING_FIELDS },
  { policy: TEXT, rule: TEXT, burst: COUNT, window: TEXT },
);

export const http: SpaceHttp<'limits'> = {
  singular: 'limit',
  tag: 'Limits',
  routes: [...limitRoutes, gateRoute],
  batchOps: {
    'limit.take': defineOp({
      fields: LIMIT_FIELDS,
      takesIdempotencyKey: true,
      toOperation: (key, args, settings) => toCharge('limit.take', key, args, settings),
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
  },
  listing: {
    summary: 'List the keys that have used some of a limit',
    reply: json('A page.', pageOf(record({ key: TEXT, limits: listOf(LISTED_LIMIT) }))),
    itemJson: (limits) => JSON.stringify(limits),
  },
  exportLine,
  problemStatuses: PROBLEM_STATUSES,
  problemFields: LIMIT_REPLY_FIELDS,
  resultFields: LIMIT_REPLY_FIELDS,
};
