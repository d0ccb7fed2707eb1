import { optional, required } from '../../../http/input/fields.js';
import { durationWithin } from '../../../http/input/kinds.js';
import { COUNT, DONE, json, record } from '../../../http/openapi/shapes.js';
import { type ReplyShape, STORE_PROBLEMS, TEXT } from '../../../http/openapi/shapes.js';
import { problemReply } from '../../../http/replies/problem.js';
import { JSON_HEADERS, jsonReply } from '../../../http/replies/reply.js';
import { andThen, defineRoute } from '../../../http/route.js';
import { leaseId } from './arguments.js';
import { problemOfAnswer } from './problems.js';
import { CACHE_STATUS, cacheStatus, ENTRY, valueReply, writeReply } from './replies.js';

export const COMPUTE_TAG = 'Compute if absent';

const DEFAULT_HOLD_MS = 30_000;
const DEFAULT_WAIT_MS = 30_000;
const MAX_HOURS = 24;

const hold = optional(
  durationWithin(1, MAX_HOURS),
  'How long the lease lasts from now. The default is 30s.',
);
const wait = optional(
  durationWithin(0, MAX_HOURS),
  'How long to wait while another caller computes. The default is 30s.',
);
const lease = required(leaseId, 'The lease, as it was granted.');

const LEASE: ReplyShape = {
  ...json('Compute the value, then PUT it with this lease.', record({ lease: TEXT, ttlMs: COUNT })),
  headers: [CACHE_STATUS],
};

export const leaseRoutes = [
  defineRoute({
    name: 'POST /v1/leases/{key}',
    summary: 'Read an entry, or get the right to compute it',
    tag: COMPUTE_TAG,
    access: 'write',
    hasRefusableReplies: true,
    fields: { hold, wait },
    replies: { 200: ENTRY, 201: LEASE },
    problems: [...STORE_PROBLEMS, 'still_computing', 'not_ready'],
    async handle({ key, args, disconnect }, { memo }) {
      const { hold: holdMs = DEFAULT_HOLD_MS, wait: waitMs = DEFAULT_WAIT_MS } = args;
      const answer = await memo.valueOrLease({ key, holdMs, waitMs }, disconnect);
      if (answer.outcome === 'value') return valueReply(answer, {});
      if (answer.outcome !== 'leased') return problemReply(problemOfAnswer(answer));
      return {
        ...jsonReply({ lease: answer.lease, ttlMs: answer.ttlMs }),
        status: 201,
        headers: { ...JSON_HEADERS, 'cache-status': cacheStatus(answer) },
      };
    },
  }),
  defineRoute({
    name: 'PATCH /v1/leases/{key}',
    summary: 'Extend a lease',
    tag: COMPUTE_TAG,
    access: 'write',
    fields: { lease, hold },
    replies: { 204: DONE },
    problems: [...STORE_PROBLEMS, 'lease_lost'],
    handle: ({ key, args: { lease, hold: holdMs = DEFAULT_HOLD_MS } }, { store }) =>
      andThen(store.execute({ op: 'lease.extend', key, lease, holdMs }), writeReply),
  }),
  defineRoute({
    name: 'DELETE /v1/leases/{key}',
    summary: 'Give up a lease',
    tag: COMPUTE_TAG,
    access: 'write',
    fields: { lease },
    replies: { 204: DONE },
    problems: [...STORE_PROBLEMS, 'lease_lost'],
    handle: ({ key, args: { lease } }, { store }) =>
      andThen(store.execute({ op: 'lease.release', key, lease }), writeReply),
  }),
];
