/** How a key stands under its rules, in words. */
import { element } from '../shared/dom.js';
import { resetAtMs, resetEvent, type Standing, usageBar } from '../shared/standing.js';
import { exact, moment } from './parts.js';
import type { OtherLimit, Policy, Rule } from './usage.js';

/** Names the rule that makes the key wait longest. */
export function verdictOf({ rules, shadow }: Policy, nowMs: number): HTMLElement {
  const waitMs = ({ retryAfterMs }: Rule): number => Number(retryAfterMs ?? Number.MAX_VALUE);
  const [blocker] = rules.filter(({ allowed }) => !allowed).sort((a, b) => waitMs(b) - waitMs(a));
  if (blocker === undefined) return verdict('Allowed now', 'good');
  const until =
    blocker.retryAfterMs === undefined
      ? ', whose limit is 0'
      : ` until ${momentUnder(blocker, blocker.retryAfterMs, nowMs)}`;
  return shadow
    ? verdict(
        `Allowed, as the policy is a shadow. It would be blocked by ${blocker.name}${until}`,
        'plain',
      )
    : verdict(`Blocked by ${blocker.name}${until}`, 'bad');
}

function verdict(text: string, tone: string): HTMLElement {
  const made = element('p', 'verdict badge', text);
  made.dataset.tone = tone;
  return made;
}

export function ruleRow(
  name: string,
  rule: Standing,
  held: string | undefined,
  nowMs: number,
): HTMLElement {
  const { used, remaining, resetMs } = rule;
  const isConcurrent = rule.window === 'concurrent';
  const figures = [
    `${exact(used)} ${isConcurrent ? 'open' : 'used'}`,
    held !== undefined && !isConcurrent && `${exact(held)} held`,
    `${exact(remaining)} left`,
  ];
  return element(
    'li',
    remaining === '0' ? 'spent' : '',
    heading(name, termsOf(rule), figures.filter(Boolean).join(' · ')),
    usageBar(rule),
    element(
      'p',
      'note',
      resetMs === '0' ? '' : `${resetEvent(rule)} ${momentUnder(rule, resetMs, nowMs)}`,
    ),
  );
}

export function leftOverRow(usage: OtherLimit): HTMLElement {
  return element(
    'li',
    '',
    heading(usage.rule ?? '', termsOf(usage), `${exact(usage.used)} used`),
    element('p', 'note', 'Under a former rule, so it no longer counts.'),
  );
}

function heading(name: string, terms: string, figures: string): HTMLElement {
  const title = element('span', '', element('strong', '', name), name && ' ', terms);
  return element('header', '', title, element('span', '', figures));
}

function termsOf({
  limit,
  per,
  burst = limit,
  window,
  tz = 'UTC',
  startDay = '1',
}: Standing): string {
  if (window === 'concurrent') return `${exact(limit)} at once`;
  const details = [
    burst !== limit && `burst ${exact(burst)}`,
    window === 'fixed' && 'fixed window',
    startDay !== '1' && `from day ${startDay}`,
    tz !== 'UTC' && tz,
  ];
  return [`${exact(limit)} per ${per}`, ...details].filter(Boolean).join(', ');
}

function momentUnder(rule: Standing, ms: string, nowMs: number): string {
  return moment(ms === rule.resetMs ? resetAtMs(rule, nowMs) : nowMs + Number(ms), nowMs);
}
