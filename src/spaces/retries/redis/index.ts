/** Retry records on Redis. Those of sessions have their own letter, and are not exported. */
import type { RedisSpace } from '../../../store/redis/spaces.js';
import { formatIdempotencyRecord, parseIdempotencyRecord } from '../record.js';
import { scopeOfIdempotencyRecord } from '../record.js';
import { LUA } from './lua.js';

export const LETTERS = { idempotency: 'r', sessions: 'q' };

export const redis: RedisSpace<'idempotency'> = {
  letter: LETTERS.idempotency,
  otherLetters: [LETTERS.sessions],
  // A record is written by the script of its request, so it shares the bucket of that request's key.
  routingKey: scopeOfIdempotencyRecord,
  lua: LUA,
  waitMsLua: null,
  operations: {},
  outcomes: {},
  list: null,
  dump: {
    handler: 'idempotency.dump',
    hasLargeValues: true,
    read(key, fields) {
      const expiresAtMs = fields.number();
      const text = formatIdempotencyRecord(fields.text(), fields.results()).toString();
      return { kind: 'idempotency', key, text, expiresAtMs };
    },
  },
  restore: {
    handler: 'idempotency.restore',
    details({ text, expiresAtMs }, context) {
      const { fingerprint, results } = parseIdempotencyRecord(text);
      const blobs = [fingerprint, ...results.flatMap((result) => context.fieldsOf(result))];
      return { args: { blobs: blobs.length, untilMs: expiresAtMs }, blobs };
    },
  },
};
