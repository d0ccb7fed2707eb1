import type { IncomingHttpHeaders } from 'node:http';
import { readCondition } from '../../../http/input/etags.js';
import { optional } from '../../../http/input/fields.js';
import { expiresAtField, readExpiresAt } from '../../../http/input/kinds.js';
import { SNAPSHOT_FIELDS, ttlMs } from '../../../http/input/kinds.js';
import { DONE, READ_PROBLEMS, STORE_PROBLEMS, TEXT } from '../../../http/openapi/shapes.js';
import { problemOf } from '../../../http/replies/outcomes.js';
import { problemReply, Refusal } from '../../../http/replies/problem.js';
import { andThen, defineRoute } from '../../../http/route.js';
import { MAX_CONTENT_HEADER_BYTES } from '../../../store/bounds.js';
import type { CachePut } from '../operations.js';
import { isContentHeader, leaseId, PUT_FIELDS } from './arguments.js';
import { ENTRY_OR_UNCHANGED, readConditions, STORED, valueReply, writeReply } from './replies.js';

const VALUE_BODY = {
  description: 'Any bytes. Content-Type and Content-Encoding are stored with them.',
  content: {
    'text/plain': { schema: TEXT, example: 'hello' },
    'application/octet-stream': {},
    '*/*': {},
  },
};

export const cacheRoutes = [
  defineRoute({
    name: 'GET /v1/cache/{key}',
    summary: 'Read an entry',
    access: 'read',
    isOnFastLane: true,
    fields: SNAPSHOT_FIELDS,
    guards: ['if-match', 'if-none-match'],
    replies: ENTRY_OR_UNCHANGED,
    problems: ['not_found', ...READ_PROBLEMS],
    handle({ key, args: { snapshot }, headers }, { store }) {
      const conditions = readConditions(headers);
      const get = { op: 'cache.get', key } as const;
      const read = snapshot === undefined ? store.execute(get) : store.readAt(get, snapshot);
      return andThen(read, (result) =>
        result.outcome === 'entry'
          ? valueReply(result, conditions)
          : problemReply(problemOf(result)),
      );
    },
  }),
  defineRoute({
    name: 'PUT /v1/cache/{key}',
    summary: 'Store an entry',
    access: 'write',
    isOnFastLane: true,
    fields: { ...PUT_FIELDS, lease: optional(leaseId, 'Stores only while this lease is held.') },
    body: { holds: 'value', maxBytes: (settings) => settings.maxValueBytes, shape: VALUE_BODY },
    guards: ['if-match', 'if-none-match'],
    replies: STORED,
    problems: [...STORE_PROBLEMS, 'lease_lost'],
    handle({ key, args, headers, body }, { store }) {
      const put: CachePut = {
        op: 'cache.put',
        key,
        value: body,
        contentType: readContentHeader(headers, 'content-type'),
        contentEncoding: readContentHeader(headers, 'content-encoding'),
        ttlMs: args.ttl ?? undefined,
        expiresAtMs: readExpiresAt(args),
        neverExpires: args.ttl === null,
        staleMs: args.stale,
        lease: args.lease,
        ifMatch: readCondition(headers, 'if-match'),
        ifNoneMatch: readCondition(headers, 'if-none-match'),
      };
      return andThen(store.execute(put), writeReply);
    },
  }),
  defineRoute({
    name: 'PATCH /v1/cache/{key}',
    summary: "Replace an entry's expiry",
    access: 'write',
    fields: {
      ttl: optional(ttlMs, 'The new expiry, or none. Give this or "expiresAt".'),
      expiresAt: expiresAtField(),
    },
    replies: { 204: DONE },
    problems: [...STORE_PROBLEMS, 'not_found'],
    handle({ key, args }, { store }) {
      const expiresAtMs = readExpiresAt(args);
      if (expiresAtMs === undefined && !Object.hasOwn(args, 'ttl')) {
        throw new Refusal('invalid_argument', '"ttl" is required, or else "expiresAt".');
      }
      const touch = { op: 'cache.touch', key, ttlMs: args.ttl, expiresAtMs } as const;
      return andThen(store.execute(touch), writeReply);
    },
  }),
  defineRoute({
    name: 'DELETE /v1/cache/{key}',
    summary: 'Delete an entry',
    access: 'write',
    fields: {},
    guards: ['if-match'],
    replies: { 204: DONE },
    problems: [...STORE_PROBLEMS, 'not_found'],
    handle({ key, headers }, { store }) {
      const ifMatch = readCondition(headers, 'if-match');
      return andThen(store.execute({ op: 'cache.delete', key, ifMatch }), writeReply);
    },
  }),
];

function readContentHeader(
  headers: IncomingHttpHeaders,
  name: 'content-type' | 'content-encoding',
): string | undefined {
  const text = headers[name];
  if (text === undefined || text === '') return undefined;
  if (isContentHeader(text)) return text;
  throw new Refusal(
    'invalid_header',
    `"${name}" must be at most ${MAX_CONTENT_HEADER_BYTES} printable characters.`,
  );
}
