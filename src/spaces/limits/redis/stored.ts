/**
 * The texts that Redis keeps for a key. They are a stored format,
 * which docs/internals/file-formats.md describes, and `lua/` reads and writes them too.
 */
import type { Notice } from '../crossings.js';
import { type KeyState, keyStateOf, type LimitHold } from '../key-state.js';
import type { KeyPlan } from '../plans.js';
import type { LimitKind } from '../rule.js';
import type { Usage } from '../usage.js';

export type StoredTexts = Record<'usages' | 'scopes' | 'holds' | 'plans' | 'notices', string>;

const NEVER = -1;

export function formatKey({ usages, holds = [], plans = [], notices = [] }: KeyState): StoredTexts {
  const lines = (texts: string[]): string => texts.map((text) => `${text}\n`).join('');
  const groups = groupByScope(holds);
  const entries = groups.map((group) => group.map(formatHold).join(''));
  return {
    usages: lines(usages.map(formatUsage)),
    scopes: lines(groups.map((group, at) => formatScope(group, entries[at]))),
    holds: entries.join(''),
    plans: lines(plans.map((it) => `${it.policy} ${it.untilMs ?? NEVER} ${planJson(it)}`)),
    notices: lines(notices.map((it) => `${it.limit} ${it.percent} ${it.untilMs} ${it.owner}`)),
  };
}

export function parseKey({ usages, scopes, holds, plans, notices }: StoredTexts): KeyState {
  const lines = (text: string): string[] => text.split('\n').slice(0, -1);
  return keyStateOf({
    usages: lines(usages).map(parseUsage),
    holds: parseHolds(lines(scopes), holds),
    plans: lines(plans).map(parsePlan),
    notices: lines(notices).map(parseNotice),
  });
}

/** No name or time zone has a space in it, so neither has this. */
export function planJson({ plan, rules }: Pick<KeyPlan, 'plan' | 'rules'>): string {
  return JSON.stringify({ plan, rules });
}

function formatUsage({ kind, perMs, limit, burst, used, fraction, timeMs, owner }: Usage): string {
  return [kind, perMs, limit, burst, used, fraction, timeMs, owner].join(' ');
}

function parseUsage(line: string): Usage {
  const [kind, ...fields] = line.split(' ');
  const [perMs, limit, burst, used, fraction, timeMs] = fields.map(Number);
  const owner = fields[fields.length - 1];
  return { owner, kind: kind as LimitKind, perMs, limit, burst, used, fraction, timeMs };
}

/** In each group, the first to run out comes first. */
function groupByScope(holds: readonly LimitHold[]): LimitHold[][] {
  const groups = new Map<string, LimitHold[]>();
  for (const hold of holds.toSorted((a, b) => a.untilMs - b.untilMs)) {
    if (!groups.get(hold.scope)?.push(hold)) groups.set(hold.scope, [hold]);
  }
  return [...groups.values()];
}

function formatHold({ id, amount, untilMs }: LimitHold): string {
  return `;${id} ${amount} ${untilMs}`;
}

function formatScope(group: readonly LimitHold[], entries: string): string {
  const sum = group.reduce((all, { amount }) => all + amount, 0);
  return `${group[0].scope} ${group.length} ${sum} ${entries.length}`;
}

function parseHolds(scopes: readonly string[], holds: string): LimitHold[] {
  const entries = holds.split(';').slice(1);
  return scopes.flatMap((line) => {
    const [scope, count] = line.split(' ');
    return entries.splice(0, Number(count)).map((entry) => {
      const [id, amount, untilMs] = entry.split(' ');
      return { scope, id, amount: Number(amount), untilMs: Number(untilMs) };
    });
  });
}

function parsePlan(line: string): KeyPlan {
  const [policy, untilMs, json] = line.split(' ');
  const plan = { policy, ...(JSON.parse(json) as Pick<KeyPlan, 'plan' | 'rules'>) };
  return Number(untilMs) === NEVER ? plan : { ...plan, untilMs: Number(untilMs) };
}

function parseNotice(line: string): Notice {
  const [limit, percent, untilMs, owner] = line.split(' ');
  return { owner, limit: Number(limit), percent: Number(percent), untilMs: Number(untilMs) };
}
