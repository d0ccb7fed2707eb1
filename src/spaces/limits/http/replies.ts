/** What a reply says of a limit, in its body and in the headers of the IETF's RateLimit draft. */
import type { ReplyFields } from '../../../http/replies/reply.js';
import { periodAt } from '../calendar.js';
import { type Standing, tightestOf } from '../judge.js';
import type { LimitState } from '../operations.js';
import type { Rule } from '../rule.js';

export function refusedFields(standings: readonly Standing[]): ReplyFields {
  return { allowed: false, ...tightestOf(standings) };
}

/** The inside of a JSON object. */
export function limitMembers({ allowed, standings }: LimitState): string {
  const { limit, used, remaining, resetMs, retryAfterMs } = tightestOf(standings);
  const members = `"allowed":${allowed},"limit":${limit},"used":${used},"remaining":${remaining},"resetMs":${resetMs}`;
  return allowed ? members : `${members},"retryAfterMs":${retryAfterMs}`;
}

export function policyHeader(rules: readonly Rule[]): string {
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

export function standingHeader(rules: readonly Rule[], standings: readonly Standing[]): string {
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
