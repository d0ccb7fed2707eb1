/** Counters over HTTP. `bulk/` adds to many of them from lines or a table. */
import { defineOp, type SpaceHttp } from '../../../http/key-spaces.js';
import { about, TTL_MS } from '../../../http/openapi/shapes.js';
import { GET_FIELDS, INCREMENT_FIELDS, PLAIN_INCREMENT, SET_FIELDS } from './arguments.js';
import { toIncrement, toSet } from './arguments.js';
import { linesRoute } from './bulk/route.js';
import { exportLine } from './export-line.js';
import { HELD, HOLD_REPLY_FIELDS, OUTCOMES, PROBLEM_STATUSES, VALUE } from './replies.js';
import { counterRoutes, recordHolds } from './routes.js';
import { sumsRoute } from './sums.js';
import { listing } from './top.js';

export const http: SpaceHttp<'counters'> = {
  singular: 'counter',
  tag: 'Counters',
  routes: [...counterRoutes, linesRoute, sumsRoute],
  batchOps: {
    'counter.increment': defineOp({
      fields: INCREMENT_FIELDS,
      takesIdempotencyKey: true,
      toOperation: toIncrement,
      plain: PLAIN_INCREMENT,
      outcomes: OUTCOMES,
      record: recordHolds,
      example: { key: 'visits', by: 2 },
    }),
    'counter.get': defineOp({
      fields: GET_FIELDS,
      toOperation: (key, conditions) => ({ ...conditions, op: 'counter.get' as const, key }),
      plain: { fields: [], copy: ({ op }, key) => ({ op, key }) },
      outcomes: OUTCOMES,
    }),
    'counter.set': defineOp({
      fields: SET_FIELDS,
      toOperation: toSet,
      outcomes: OUTCOMES,
      record: recordHolds,
    }),
    'counter.delete': {
      fields: {},
      toOperation: (key) => ({ op: 'counter.delete', key }),
      outcomes: OUTCOMES,
      record: recordHolds,
    },
  },
  listing,
  exportLine,
  problemStatuses: PROBLEM_STATUSES,
  problemFields: {
    value: about(VALUE, "The counter's value, after a refused increment or a failed condition."),
    ttlMs: TTL_MS,
    held: HELD,
  },
  resultFields: {
    value: about({ type: 'integer' }, "A counter's exact value."),
    ttlMs: TTL_MS,
    ...HOLD_REPLY_FIELDS,
  },
};
