/** What the list shows of a key of each kind. Numbers come as digits. */
import { element } from '../shared/dom.js';
import { bytes, counted, dateTime, timeLeft, whole } from '../shared/format.js';
import type { Space } from '../shared/place.js';
import { resetAtMs, resetEvent, type Standing, usageBar } from '../shared/standing.js';
import type { Item } from './folders.js';

export interface Kind<Listed extends Item = Item> {
  space: Space;
  title: string;
  nouns: [one: string, many: string];
  /** The columns after the key's. */
  headings: string[];
  cells(item: Listed, readAtMs: number): HTMLElement[];
}

interface Expiring extends Item {
  ttlMs: string | null;
}

interface Usage extends Standing {
  policy?: string;
  rule?: string;
}

interface Limit extends Item {
  limits: Usage[];
  holdCount?: string;
  plans?: { policy: string; plan?: string }[];
}

const counters: Kind<Expiring & { value: string }> = {
  space: 'counters',
  title: 'Counters',
  nouns: ['counter', 'counters'],
  headings: ['Value or sum', 'Expires in'],
  cells: (item) => [element('td', 'figure', whole(BigInt(item.value))), expiry(item)],
};

const entries: Kind<Expiring & { bytes: string }> = {
  space: 'cache',
  title: 'Entries',
  nouns: ['entry', 'entries'],
  headings: ['Size', 'Expires in'],
  cells: (item) => [element('td', 'figure', bytes(Number(item.bytes))), expiry(item)],
};

const limits: Kind<Limit> = {
  space: 'limits',
  title: 'Limits',
  nouns: ['key with a limit', 'keys with limits'],
  headings: ['Usage'],
  cells({ limits, plans = [], holdCount }, readAtMs) {
    const notes = plans.map(({ policy, plan }) =>
      plan === undefined ? `Own rules under ${policy}` : `Plan ${plan} of ${policy}`,
    );
    if (holdCount !== undefined) notes.push(counted(Number(holdCount), 'open hold'));
    const lines = limits.map((usage) => usageLine(usage, readAtMs));
    if (notes.length > 0) lines.push(element('p', 'note', notes.join(' · ')));
    return [element('td', 'usages', ...lines)];
  },
};

export const KINDS: Kind[] = [counters, limits, entries];

function expiry({ ttlMs }: Expiring): HTMLElement {
  return element('td', 'note', timeLeft(ttlMs));
}

function usageLine(usage: Usage, readAtMs: number): HTMLElement {
  const { policy, rule, limit, burst = limit, per, used, remaining } = usage;
  const [usedText, burstText, limitText] = [used, burst, limit].map((it) => whole(BigInt(it)));
  const rate = burst === limit ? `per ${per}` : `at once, ${limitText} per ${per}`;
  return element(
    'div',
    remaining === '0' ? 'usage blocking' : 'usage',
    element('span', '', policy === undefined ? 'No policy' : `${policy} · ${rule}`),
    element('span', '', `${usedText} of ${burstText} ${rate}`),
    usageBar(usage),
    element('span', 'note', outlook(usage, readAtMs)),
  );
}

function outlook(usage: Usage, readAtMs: number): string {
  if (usage.limit === '0') return 'Refuses everything';
  const time = dateTime(resetAtMs(usage, readAtMs));
  return `${usage.remaining === '0' ? 'Used up. ' : ''}${resetEvent(usage)} ${time}`;
}
