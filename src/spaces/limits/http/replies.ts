/** What a reply says of a limit, in its body and in the headers of the IETF's RateLimit draft. */
import { about, COUNT, type HeaderShape } from '../../../http/openapi/shapes.js';
import { json, record, type ReplyShape } from '../../../http/openapi/shapes.js';
import { type ByOutcome, problemsWith, retryAfter } from '../../../http/replies/outcomes.js';
import { type Problem, problemReply } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';
import type { ResultByOperation } from '../../../store/key-spaces.js';
import { periodAt } from '../calendar.js';
import { type Standing, tightestOf } from '../judge.js';
import type { CostTooHigh, LimitState, RateLimited } from '../operations.js';
import type { Rule, RuleSet } from '../rule.js';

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
const RETRY_FIELDS = { retryAfterMs: about(COUNT, 'The time until a refused cost would pass.') };
export const LIMIT_REPLY_FIELDS = { ...VERDICT_FIELDS, ...RETRY_FIELDS };

export const LIMIT: ReplyShape = {
  ...json('How the key stands under the tightest rule.', record(VERDICT_FIELDS, RETRY_FIELDS)),
  headers: RATE_LIMIT_HEADERS,
};

const REFUSALS: ByOutcome<RateLimited | CostTooHigh, Problem> = {
  rate_limited({ standings }) {
    const tightest = tightestOf(standings);
    return {
      code: 'rate_limited',
      detail: 'The limit does not allow this cost now, and nothing was charged; try again later.',
      fields: { allowed: false, ...tightest },
      headers: retryAfter(tightest.retryAfterMs),
    };
  },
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
    'ratelimit-policy': policyHeader(rules),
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
function limitMembers({ allowed, standings }: LimitState): string {
  const { limit, used, remaining, resetMs, retryAfterMs } = tightestOf(standings);
  const members = `"allowed":${allowed},"limit":${limit},"used":${used},"remaining":${remaining},"resetMs":${resetMs}`;
  return allowed ? members : `${members},"retryAfterMs":${retryAfterMs}`;
}

function policyHeader(rules: readonly Rule[]): string {
  let header = '';
  for (const { name, limit, perMs, calendar } of rules) {
    const period = calendar && periodAt(calendar, Date.now());
    const seconds = (period ? period.endMs - period.startMs : perMs) / 1000;
    // The window is optional, and has to be whole seconds.
    const window = Number.isInteger(seconds) ? `;w=${seconds}` : '';
    header += `${header && ', '}"${name}";q=${limit}${window}`;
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
    header += `${header && ', '}"${rules[i].name}";r=${remaining};t=${seconds}`;
  }
  return header;
}
