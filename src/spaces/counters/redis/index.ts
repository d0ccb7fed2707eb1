/** Counters on Redis. */
import { type Fields, NO_FIELDS, timeField } from '../../../store/redis/fields.js';
import type { RedisSpace } from '../../../store/redis/spaces.js';
import { LUA } from './lua.js';

export const LETTERS = { counters: 'c', unpublished: 's', claims: 't', queues: 'o' };

const companion = { letter: LETTERS.unpublished, key: '' };

function readState(fields: Fields): { value: bigint; ttlMs: number | null } {
  return { value: fields.bigint(), ttlMs: fields.time() };
}

export const redis: RedisSpace<'counters'> = {
  letter: LETTERS.counters,
  otherLetters: [LETTERS.unpublished, LETTERS.claims, LETTERS.queues],
  lua: LUA,
  waitMsLua: `return result[1] == 'out_of_bounds' and math.max(0, result[3]) or 0`,
  operations: {
    'counter.increment': ({ by, ttlMs, expiresAtMs, min, max }) => ({
      args: { by: String(by), ttlMs, expiresAtMs, min: min?.toString(), max: max?.toString() },
      companion,
    }),
    'counter.get': () => ({}),
    'counter.set': ({ value, ttlMs, expiresAtMs, keepsExpiry, expect }) => ({
      args: { value: String(value), ttlMs, expiresAtMs, keepsExpiry, expect: expect?.toString() },
      companion,
    }),
    'counter.delete': () => ({ companion }),
  },
  outcomes: {
    counter: { read: readState, write: ({ value, ttlMs }) => [String(value), timeField(ttlMs)] },
    absent: NO_FIELDS,
    out_of_bounds: { read: readState, write: null },
    overflow: { read: readState, write: null },
    precondition_failed: {
      tag: 'unexpected',
      read: (fields) => ({ value: fields.bigint() }),
      write: null,
    },
  },
  list: {
    handler: 'counter.get',
    read: (key, fields) => (fields.text() === 'absent' ? undefined : { key, ...readState(fields) }),
  },
  dump: {
    handler: 'counter.dump',
    hasLargeValues: false,
    read: (key, fields) => ({
      kind: 'counter',
      key,
      value: fields.bigint(),
      expiresAtMs: fields.time(),
    }),
  },
  restore: {
    handler: 'counter.restore',
    details: ({ value, expiresAtMs }) => ({
      args: { value: String(value), untilMs: expiresAtMs ?? undefined },
      companion,
    }),
  },
};
