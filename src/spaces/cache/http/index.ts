/** The cache over HTTP, with compute-if-absent by `leases.ts` and `loaders.ts`. */
import { defineOp, type SpaceHttp } from '../../../http/key-spaces.js';
import { about, COUNT, json, record, TEXT, TTL_MS } from '../../../http/openapi/shapes.js';
import { pageOf } from '../../../http/routes/listing.js';
import { DELETE_OP_FIELDS, PUT_OP_FIELDS, toPut } from './arguments.js';
import { exportLine } from './export-line.js';
import { leaseRoutes } from './leases.js';
import { loaderRoute } from './loaders.js';
import { PROBLEM_STATUSES } from './problems.js';
import { OUTCOMES } from './replies.js';
import { cacheRoutes } from './routes.js';

export const http: SpaceHttp<'cache'> = {
  singular: 'entry',
  tag: 'Cache',
  routes: [...cacheRoutes, ...leaseRoutes, loaderRoute],
  batchOps: {
    'cache.get': {
      fields: {},
      toOperation: (key) => ({ op: 'cache.get', key }),
      plain: { fields: [], copy: ({ op }, key) => ({ op, key }) },
      outcomes: OUTCOMES,
    },
    'cache.put': defineOp({
      fields: PUT_OP_FIELDS,
      toOperation: toPut,
      outcomes: OUTCOMES,
      example: { key: 'greeting', value: 'hello', ttl: '5m' },
    }),
    'cache.delete': defineOp({
      fields: DELETE_OP_FIELDS,
      toOperation: (key, { ifMatch }) => ({ op: 'cache.delete', key, ifMatch }),
      outcomes: OUTCOMES,
    }),
    'cache.touch': null,
    'lease.acquire': null,
    'lease.extend': null,
    'lease.release': null,
  },
  listing: {
    summary: 'List entries',
    reply: json('A page.', pageOf(record({ key: TEXT, bytes: COUNT, etag: TEXT, ttlMs: TTL_MS }))),
    itemJson: (entry) => JSON.stringify(entry),
  },
  exportLine,
  problemStatuses: PROBLEM_STATUSES,
  problemFields: {},
  resultFields: {
    value: about(TEXT, "An entry's text."),
    valueBase64: about(TEXT, 'An entry that is not UTF-8.'),
    ttlMs: TTL_MS,
    contentType: TEXT,
    contentEncoding: TEXT,
    etag: TEXT,
  },
};
