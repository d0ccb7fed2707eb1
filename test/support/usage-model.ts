/** How much of one rule a key has used, in exact fractions, with no code of the product's. */

const MINUTE_MS = 60_000;
const DAY_MS = 1440 * MINUTE_MS;
const MAX_WAIT_MS = 36_500 * DAY_MS;

/** The zones that the model knows, none of which changes its clocks, by minutes ahead of UTC. */
export const ZONES = { UTC: 0, 'Asia/Kathmandu': 345, 'Pacific/Marquesas': -570 };

const daysInMonthOf = (date) =>
  new Date(Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1, 0)).getUTCDate();

/** Whether a period begins at this minute, hour or midnight. */
const BEGINS = {
  week: (date, startDay) => date.getUTCDay() === startDay % 7,
  month: (date, startDay) => date.getUTCDate() === Math.min(startDay, daysInMonthOf(date)),
  year: (date) => date.getUTCMonth() === 0 && date.getUTCDate() === 1,
};

export function endOfPeriod({ unit, tz, startDay }, nowMs) {
  const aheadMs = ZONES[tz] * MINUTE_MS;
  const stepMs = { minute: MINUTE_MS, hour: 60 * MINUTE_MS }[unit] ?? DAY_MS;
  let localMs = (Math.floor((nowMs + aheadMs) / stepMs) + 1) * stepMs;
  while (BEGINS[unit]?.(new Date(localMs), startDay) === false) localMs += stepMs;
  return localMs - aheadMs;
}

/** Rules with one id share a usage. */
export const idOf = ({ owner, kind, perMs }) => `${owner} ${kind} ${perMs}`;

/** A usage is `parts / unitOf(rule)`, and its `rule` is the one under which it was last charged. */
const unitOf = ({ kind, perMs }) => (kind === 'bucket' ? BigInt(perMs) : 1n);

/** What is left of a usage, or `undefined` if nothing is. */
export function usageAt(usage, nowMs) {
  if (usage?.rule.kind !== 'bucket') return nowMs < usage?.endMs ? usage : undefined;
  const parts = usage.parts - BigInt(Math.max(0, nowMs - usage.atMs)) * BigInt(usage.rule.limit);
  return parts > 0n ? { ...usage, parts, atMs: nowMs } : undefined;
}

export const usedRoundedDown = (usage) => (usage ? usage.parts / unitOf(usage.rule) : 0n);
export const usedRoundedUp = (usage) => (usage ? (usage.parts - 1n) / unitOf(usage.rule) + 1n : 0n);

/** `usage` is as `usageAt` gave it. */
export function charged(usage, rule, cost, nowMs) {
  const parts = (usage?.parts ?? 0n) + BigInt(cost) * unitOf(rule);
  if (parts <= 0n) return undefined;
  const endMs =
    usage?.endMs ?? (rule.calendar ? endOfPeriod(rule.calendar, nowMs) : nowMs + rule.perMs);
  // A limit of 0 would never refill, so the usage keeps its earlier terms.
  const terms = rule.limit > 0 ? rule : (usage?.rule ?? { ...rule, limit: 1, burst: 1 });
  return { rule: terms, parts, atMs: nowMs, endMs };
}

/** Searches for the shortest wait after which `isOver`, which then stays so. */
export function waitUntil(isOver, nowMs) {
  let [tooShort, enough] = [-1, 0];
  while (enough < MAX_WAIT_MS && !isOver(nowMs + enough)) {
    [tooShort, enough] = [enough, Math.min(8 * enough + 1, MAX_WAIT_MS)];
  }
  while (enough - tooShort > 1) {
    const middle = Math.floor((tooShort + enough) / 2);
    if (isOver(nowMs + middle)) enough = middle;
    else tooShort = middle;
  }
  return enough;
}

export const resetMsOf = (usage, nowMs) => waitUntil((atMs) => !usageAt(usage, atMs), nowMs);
