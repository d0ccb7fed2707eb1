/** What the script is told of a take: its rules, its policy's plans, and where periods start. */
import type { Context, Details } from '../../../store/redis/spaces.js';
import { LETTERS } from '../../counters/redis/index.js';
import { type Calendar, type CalendarUnit, periodAt } from '../calendar.js';
import type { Charge } from '../judge.js';
import type { RuleSet } from '../rule.js';

const UNPUBLISHED = { letter: LETTERS.unpublished, key: '' };

const planTexts = new WeakMap<RuleSet, string>();

export function detailsOfCharge(charge: Charge, context: Context): Details {
  const { ruleSet, cost, hold, settle } = charge;
  const rules = ruleSet.rules.map(({ owner, kind, perMs, limit, burst, calendar, notifyAt }) => ({
    owner,
    kind,
    perMs,
    limit,
    burst,
    starts: calendar && startsAround(calendar, context.nowMs()),
    // Only under a policy can a key change it.
    calendar: calendar && owner ? calendarText(calendar) : undefined,
    notifyAt: owner ? notifyAt : undefined,
  }));
  // Never false, so that the usual case adds nothing to the JSON.
  const [force, shadow] = [charge.force || undefined, ruleSet.shadow || undefined];
  const plans = plansText(ruleSet);
  return {
    args: { rules, cost, force, shadow, plans, hold: hold?.id, holdMs: hold?.ms, settle },
    companion: rules.some(({ notifyAt }) => notifyAt) ? UNPUBLISHED : undefined,
  };
}

/** The script asks with a calendar's unit and its `calendarText`. */
export function startsAskedFor(question: string, context: Context): number[] {
  const [unit, tz, startDay] = question.split(' ');
  const calendar = { unit: unit as CalendarUnit, tz, startDay: Number(startDay) };
  return startsAround(calendar, context.nowMs());
}

/** Redis's clock decides, and may be in the period before ours or in the one after. */
function startsAround(calendar: Calendar, nowMs: number): number[] {
  const { startMs, endMs } = periodAt(calendar, nowMs);
  return [periodAt(calendar, startMs - 1).startMs, startMs, endMs, periodAt(calendar, endMs).endMs];
}

function calendarText({ tz, startDay }: Calendar): string {
  return `${tz} ${startDay}`;
}

/**
 * For each plan `;NAME=`, and then for each rule `LIMIT BURST CALENDAR,`, where the calendar is empty if it
 * is the policy's. As one text it costs Redis little to receive, and only the key's plan is parsed.
 */
function plansText(ruleSet: RuleSet): string | undefined {
  if (!ruleSet.plans?.size) return undefined;
  let text = planTexts.get(ruleSet);
  if (text !== undefined) return text;
  text = '';
  for (const [name, rules] of ruleSet.plans) {
    text += `;${name}=`;
    for (const [at, { limit, burst, calendar }] of rules.entries()) {
      const isOwn = calendar !== undefined && calendar !== ruleSet.rules[at].calendar;
      text += `${limit} ${burst} ${isOwn ? calendarText(calendar) : ''},`;
    }
  }
  planTexts.set(ruleSet, text);
  return text;
}
