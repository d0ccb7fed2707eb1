/** What a reply says of a limit, in its body and in the headers of the IETF's RateLimit draft. */
import { HOLD_ID_SCHEMA, HOLD_LOST } from '../../../http/input/holds.js';
import { about, COUNT, type HeaderShape } from '../../../http/openapi/shapes.js';
import { json, record, type ReplyShape } from '../../../http/openapi/shapes.js';
import { type ByOutcome, problemsWith, retryAfter } from '../../../http/replies/outcomes.js';
import { type Problem, problemReply } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';
import type { HoldLost } from '../../../store/holds.js';
import type { ResultByOperation } from '../../../store/key-spaces.js';
import { timeOfDayMs } from '../../../store/test-clock.js';
import { periodAt } from '../calendar.js';
import { NEVER_MS, type Standing, tightestOf } from '../judge.js';
import type { CostTooHigh, LimitReset, LimitState } from '../operations.js';
import type { RateLimited, UnknownPolicy } from '../operations.js';
import type { Rule, RuleSet } from '../rule.js';
import { unknownPolicyDetail } from './arguments.js';

export const PROBLEM_STATUSES = { unknown_policy: 404, cost_too_high: 422, rate_limited: 429 };

declare module '../../../http/replies/problem.js' {
  interface SpaceProblemCodes {
    limits: keyof typeof PROBLEM_STATUSES;
  }
}

export const RATE_LIMIT_HEADERS: readonly HeaderShape[] = [
  {
    name: 'RateLimit',
    description:
      'For each rule: what remains (r), and the seconds until all is available again (t).',
  },
  {
    name: 'RateLimit-Policy',
    description: 'For each rule: its limit (q), and its period in seconds (w).',
  },
];

export const STANDING_FIELDS = {
  limit: COUNT,
  used: about(COUNT, 'Rounded up. After a forced take it can pass the limit.'),
  remaining: COUNT,
  resetMs: about(COUNT, 'The time until all is available again.'),
};
const VERDICT_FIELDS = { allowed: { type: 'boolean' }, ...STANDING_FIELDS };
const FURTHER_FIELDS = {
  retryAfterMs: about(COUNT, 'The time until a refused cost would pass. A limit of 0 names none.'),
  held: about(COUNT, 'The sum of the open holds, while there are any.'),
  holdId: HOLD_ID_SCHEMA,
};
export const LIMIT_REPLY_FIELDS = { ...VERDICT_FIELDS, ...FURTHER_FIELDS };

export const LIMIT: ReplyShape = {
  ...json('How the key stands under the tightest rule.', record(VERDICT_FIELDS, FURTHER_FIELDS)),
  headers: RATE_LIMIT_HEADERS,
};

const REFUSALS: ByOutcome<RateLimited | CostTooHigh | HoldLost | UnknownPolicy, Problem> = {
  rate_limited({ standings, held }) {
    const { retryAfterMs, ...tightest } = tightestOf(standings);
    if (retryAfterMs === NEVER_MS) {
      const detail = 'The limit is 0, which refuses everything, and nothing was charged.';
      return { code: 'rate_limited', detail, fields: { allowed: false, ...tightest, held } };
    }
    return {
      code: 'rate_limited',
      detail: 'The limit does not allow this cost now, and nothing was charged; try again later.',
      fields: { allowed: false, ...tightest, retryAfterMs, held },
      headers: retryAfter(retryAfterMs),
    };
  },
  hold_lost: () => HOLD_LOST,
  unknown_policy: (_, reset) => ({
    code: 'invalid_argument',
    detail: unknownPolicyDetail((reset as LimitReset).policy ?? ''),
  }),
  cost_too_high: () => ({
    code: 'cost_too_high',
    detail:
      '"cost" is more than the limit can ever allow at once, or with "force" would take the usage past 8,000,000,000,000,000.',
  }),
};

export const problemOfLimit = problemsWith(REFUSALS);

export const OUTCOMES = {
  ...REFUSALS,
  limit: (state: LimitState) => `"status":200,${limitMembers(state)}`,
};

export function limitReply({ rules }: RuleSet, result: ResultByOperation['limit.take']): Reply {
  if (!('standings' in result)) return problemReply(problemOfLimit(result));
  const headers = {
    'content-type': 'application/json',
    'ratelimit-policy': policyHeader(rules, result),
    ratelimit: standingHeader(rules, result.standings),
  };
  if (result.outcome === 'limit')
    return { status: 200, headers, body: `{${limitMembers(result)}}` };
  const refusal = problemReply(problemOfLimit(result));
  return {
    status: refusal.status,
    headers: Object.assign(headers, refusal.headers),
    body: refusal.body,
  };
}

/** The inside of a JSON object. */
function limitMembers({ allowed, standings, held, holdId }: LimitState): string {
  const { limit, used, remaining, resetMs, retryAfterMs } = tightestOf(standings);
  let members = `"allowed":${allowed},"limit":${limit},"used":${used},"remaining":${remaining},"resetMs":${resetMs}`;
  if (!allowed && retryAfterMs !== NEVER_MS) members += `,"retryAfterMs":${retryAfterMs}`;
  if (held !== undefined) members += `,"held":${held}`;
  return holdId === undefined ? members : `${members},"holdId":"${holdId}"`;
}

function policyHeader(rules: readonly Rule[], result: LimitState | RateLimited): string {
  let header = '';
  for (let i = 0; i < rules.length; i++) {
    const { name, kind, perMs, calendar } = rules[i];
    // The key's plan may have changed it.
    const { limit } = result.standings.at(i) ?? rules[i];
    const period = calendar && !result.hasOwnCalendar && periodAt(calendar, timeOfDayMs());
    const seconds = (period ? period.endMs - period.startMs : perMs) / 1000;
    // The window is optional, and has to be whole seconds.
    const window = seconds > 0 && Number.isInteger(seconds) ? `;w=${seconds}` : '';
    const unit = kind === 'concurrent' ? ';qu="concurrent-requests"' : '';
    header += `${header && ', '}"${name}";q=${limit}${unit}${window}`;
  }
  return header;
}

function standingHeader(rules: readonly Rule[], standings: readonly Standing[]): string {
  let header = '';
  // A repeat gets its first result, which may be from before the policy was changed.
  for (let i = 0; i < Math.min(rules.length, standings.length); i++) {
    const { remaining, resetMs, retryAfterMs } = standings[i];
    // The draft wants it to agree with Retry-After.
    const seconds = Math.ceil((retryAfterMs || resetMs) / 1000);
    const time = retryAfterMs === NEVER_MS ? '' : `;t=${seconds}`;
    header += `${header && ', '}"${rules[i].name}";r=${remaining}${time}`;
  }
  return header;
}
