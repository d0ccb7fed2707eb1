/** Counters on Redis. */
import { type Fields, NO_FIELDS, timeField } from '../../../store/redis/fields.js';
import type { RedisSpace } from '../../../store/redis/spaces.js';
import { listHolds } from '../holds.js';
import type { CounterState, SavedCounter } from '../operations.js';
import { parseHolds, storedText } from './holds.js';
import { LUA } from './lua.js';

export const LETTERS = { counters: 'c', unpublished: 's', claims: 't', queues: 'o' };

const companion = { letter: LETTERS.unpublished, key: '' };

type Described = Omit<CounterState, 'outcome' | 'ttlMs'>;

/** What there is to say of holds shares the value's field, so that other results keep their stored form. */
function readValue(fields: Fields): Described {
  const text = fields.text();
  if (!text.includes(',')) return { value: BigInt(text) };
  const [value, held, holdId, ...counts] = text.split(',');
  const [opened, settled, ranOut] = counts.map(Number);
  return {
    value: BigInt(value),
    ...(held !== '' && { held: BigInt(held) }),
    ...(holdId !== '' && { holdId }),
    ...(opened + settled + ranOut > 0 && { holdCounts: { opened, settled, ranOut } }),
  };
}

function valueField({ value, held, holdId, holdCounts }: Described): string {
  if ((held ?? holdCounts) === undefined) return String(value);
  const { opened = 0, settled = 0, ranOut = 0 } = holdCounts ?? {};
  return [value, held, holdId, opened, settled, ranOut].join();
}

function readState(fields: Fields): Omit<CounterState, 'outcome'> {
  return Object.assign(readValue(fields), { ttlMs: fields.time() });
}

function readDump(key: string, fields: Fields): { saved: SavedCounter; nowMs: number } {
  const saved: SavedCounter = {
    kind: 'counter',
    key,
    value: fields.bigint(),
    expiresAtMs: fields.time(),
  };
  const nowMs = fields.number();
  if (!fields.isAtEnd) saved.holds = parseHolds(fields.text());
  return { saved, nowMs };
}

export const redis: RedisSpace<'counters'> = {
  letter: LETTERS.counters,
  otherLetters: [LETTERS.unpublished, LETTERS.claims, LETTERS.queues],
  lua: LUA,
  waitMsLua: `return result[1] == 'out_of_bounds' and math.max(0, result[3]) or 0`,
  operations: {
    'counter.increment': ({ by, ttlMs, expiresAtMs, min, max, hold, settle, force }) => ({
      args: {
        by: String(by),
        ttlMs,
        expiresAtMs,
        min: min?.toString(),
        max: max?.toString(),
        holdId: hold?.id,
        holdMs: hold?.ms,
        settle,
        force,
      },
      companion,
    }),
    'counter.get': ({ expect, ifPresent }) =>
      expect === undefined && !ifPresent ? {} : { args: { expect: expect?.toString(), ifPresent } },
    'counter.set': ({ value, ttlMs, expiresAtMs, keepsExpiry, expect }) => ({
      args: { value: String(value), ttlMs, expiresAtMs, keepsExpiry, expect: expect?.toString() },
      companion,
    }),
    'counter.delete': () => ({ companion }),
  },
  outcomes: {
    counter: { read: readState, write: (state) => [valueField(state), timeField(state.ttlMs)] },
    absent: NO_FIELDS,
    out_of_bounds: { read: readState, write: null },
    overflow: { read: readState, write: null },
    precondition_failed: { tag: 'unexpected', read: readValue, write: null },
    hold_lost: NO_FIELDS,
  },
  list: {
    handler: 'counter.dump',
    read(key, fields) {
      const { saved, nowMs } = readDump(key, fields);
      const { value, expiresAtMs, holds } = saved;
      const listed = { key, value, ttlMs: expiresAtMs === null ? null : expiresAtMs - nowMs };
      return holds ? { ...listed, ...listHolds(holds, nowMs) } : listed;
    },
  },
  dump: {
    handler: 'counter.dump',
    hasLargeValues: false,
    read: (key, fields) => readDump(key, fields).saved,
  },
  restore: {
    handler: 'counter.restore',
    details: (saved) => ({
      args: { value: storedText(saved), untilMs: saved.expiresAtMs ?? undefined },
      companion,
    }),
  },
};
