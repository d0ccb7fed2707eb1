/** Limits on Redis. */
import { type Fields, NO_FIELDS } from '../../../store/redis/fields.js';
import type { Context, Details, RedisSpace } from '../../../store/redis/spaces.js';
import { type Calendar, periodAt } from '../calendar.js';
import type { Charge, Standing } from '../judge.js';
import type { LimitKind } from '../rule.js';
import { listUsages, type Usage } from '../usage.js';
import { LUA, WAIT_MS_LUA } from './lua.js';

export const redis: RedisSpace<'limits'> = {
  letter: 'l',
  otherLetters: [],
  lua: LUA,
  waitMsLua: WAIT_MS_LUA,
  operations: {
    'limit.take': detailsOfCharge,
    'limit.peek': detailsOfCharge,
    'limit.reset': ({ policy, rule }) => ({ args: { policy, rule } }),
    'limit.configure': ({ ruleSet: { policy }, plan, rules, ttlMs }) => ({
      args: { policy, plan, rules, ttlMs },
    }),
  },
  outcomes: {
    limit: {
      read: (fields) => ({ allowed: fields.number() === 1, standings: readStandings(fields) }),
      write: ({ allowed, standings }) => [allowed ? '1' : '0', ...standingFields(standings)],
    },
    configured: NO_FIELDS,
    hold_lost: NO_FIELDS,
    done: NO_FIELDS,
    absent: NO_FIELDS,
    rate_limited: { read: (fields) => ({ standings: readStandings(fields) }), write: null },
    cost_too_high: NO_FIELDS,
  },
  list: {
    handler: 'limit.dump',
    read(key, fields) {
      const { nowMs, usages } = readDump(fields);
      return { key, limits: listUsages(usages, { steadyMs: nowMs, timeOfDayMs: nowMs }) };
    },
  },
  dump: {
    handler: 'limit.dump',
    hasLargeValues: false,
    read: (key, fields) => ({ kind: 'limits', key, usages: readDump(fields).usages }),
  },
  restore: {
    handler: 'limit.restore',
    details: ({ usages }) => ({ args: { lines: formatUsageLines(usages) } }),
  },
};

function detailsOfCharge({ ruleSet, cost, force }: Charge, context: Context): Details {
  const rules = ruleSet.rules.map(({ owner, kind, perMs, limit, burst, calendar }) => {
    const starts = calendar && startsAround(calendar, context.nowMs());
    return { owner, kind, perMs, limit, burst, starts };
  });
  return { args: { rules, cost, force, shadow: ruleSet.shadow } };
}

/** Redis's clock decides, and may be in the period before ours or in the one after. */
function startsAround(calendar: Calendar, nowMs: number): number[] {
  const { startMs, endMs } = periodAt(calendar, nowMs);
  return [periodAt(calendar, startMs - 1).startMs, startMs, endMs, periodAt(calendar, endMs).endMs];
}

function readStandings(fields: Fields): Standing[] {
  return Array.from({ length: fields.number() }, () => {
    const [limit, used, remaining, resetMs, retryAfterMs] = fields.text().split(' ').map(Number);
    return { limit, used, remaining, resetMs, retryAfterMs };
  });
}

function standingFields(standings: readonly Standing[]): string[] {
  const lines = standings.map(({ limit, used, remaining, resetMs, retryAfterMs }) =>
    [limit, used, remaining, resetMs, retryAfterMs].join(' '),
  );
  return [String(lines.length), ...lines];
}

function readDump(fields: Fields): { nowMs: number; usages: Usage[] } {
  return { nowMs: fields.number(), usages: parseUsageLines(fields.text()) };
}

/** A key's value in Redis has a line for each usage. This is a stored format. */
function formatUsageLines(usages: readonly Usage[]): string {
  return usages
    .map(({ kind, perMs, limit, burst, used, fraction, timeMs, owner }) =>
      [kind, perMs, limit, burst, used, fraction, timeMs, `${owner}\n`].join(' '),
    )
    .join('');
}

function parseUsageLines(text: string): Usage[] {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      const [kind, ...fields] = line.split(' ');
      const [perMs, limit, burst, used, fraction, timeMs] = fields.map(Number);
      const owner = fields[fields.length - 1];
      return { owner, kind: kind as LimitKind, perMs, limit, burst, used, fraction, timeMs };
    });
}
