/** Limits on Redis. */
import { type Fields, NO_FIELDS } from '../../../store/redis/fields.js';
import type { RedisSpace } from '../../../store/redis/spaces.js';
import { type KeyState, listKey, scopeOfTerms } from '../key-state.js';
import { detailsOfCharge, startsAskedFor } from './arguments.js';
import { LUA, WAIT_MS_LUA } from './lua/index.js';
import { readStandings, standingFields } from './results.js';
import { formatKey, parseKey, planJson } from './stored.js';

export const redis: RedisSpace<'limits'> = {
  letter: 'l',
  otherLetters: [],
  lua: LUA,
  waitMsLua: WAIT_MS_LUA,
  answer: startsAskedFor,
  operations: {
    'limit.take': detailsOfCharge,
    'limit.peek': detailsOfCharge,
    'limit.reset': ({ policy, rule, isPolicyGone }) => ({
      args: { policy, scope: rule && scopeOfTerms(rule), isPolicyGone },
    }),
    'limit.configure': ({ ruleSet: { policy }, plan, rules, ttlMs }) => {
      const json = (plan ?? rules) === undefined ? undefined : planJson({ plan, rules });
      return { args: { policy, json, ttlMs } };
    },
  },
  outcomes: {
    limit: {
      read: (fields) => ({ allowed: fields.number() === 1, ...readStandings(fields) }),
      write: (result) => [result.allowed ? '1' : '0', ...standingFields(result)],
    },
    configured: NO_FIELDS,
    hold_lost: NO_FIELDS,
    done: NO_FIELDS,
    absent: NO_FIELDS,
    rate_limited: { read: readStandings, write: null },
    cost_too_high: NO_FIELDS,
    unknown_policy: NO_FIELDS,
  },
  list: {
    handler: 'limit.dump',
    read(key, fields) {
      const { nowMs, state } = readDump(fields);
      return listKey(key, state, { steadyMs: nowMs, timeOfDayMs: nowMs });
    },
  },
  dump: {
    handler: 'limit.dump',
    hasLargeValues: false,
    read: (key, fields) => ({ kind: 'limits', key, ...readDump(fields).state }),
  },
  restore: { handler: 'limit.restore', details: (item) => ({ args: formatKey(item) }) },
};

function readDump(fields: Fields): { nowMs: number; state: KeyState } {
  const nowMs = fields.number();
  const [usages, scopes, holds, plans, notices] = Array.from({ length: 5 }, () => fields.text());
  return { nowMs, state: parseKey({ usages, scopes, holds, plans, notices }) };
}
