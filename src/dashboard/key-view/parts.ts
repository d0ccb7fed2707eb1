/** What the kinds of key have in common. Numbers come as digits. */
import { serviceNowMs } from '../shared/connection.js';
import { element } from '../shared/dom.js';
import { counted, dateTime, span, whole } from '../shared/format.js';

const HOUR_MS = 3_600_000;
const INTEGER = /^[+-]?(?:\d+|\d{1,3}(?:,\d{3})+)$/;

export interface Hold {
  id: string;
  amount: string;
  ttlMs: string;
}

export function button(label: string, onPress: () => void, className = ''): HTMLElement {
  const made = Object.assign(element('button', className, label), { type: 'button' });
  // The second click of a double one must not land on the button that has just taken this place.
  made.addEventListener('click', ({ detail }) => detail < 2 && onPress());
  return made;
}

export function labelled(label: string, control: HTMLElement): HTMLElement {
  return element('label', '', element('span', 'note', label), control);
}

export function textInput(value = '', placeholder = ''): HTMLInputElement {
  return Object.assign(document.createElement('input'), {
    value,
    placeholder,
    autocomplete: 'off',
  });
}

/** Accepts a number as it is shown, with commas. */
export function parseInteger(text: string): bigint | undefined {
  const trimmed = text.trim();
  return INTEGER.test(trimmed) ? BigInt(trimmed.replaceAll(',', '')) : undefined;
}

export function exact(digits: string | bigint): string {
  return whole(BigInt(digits));
}

/** The date and time, and how far away that is. */
export function moment(atMs: number, nowMs: number): string {
  const distance = `(in ${closeSpan(atMs - nowMs)})`.replaceAll(' ', '\u00a0');
  return `${dateTime(atMs)} ${distance}`;
}

/** Whole days would turn 6 days and 19 hours into 6 days. */
function closeSpan(ms: number): string {
  const hours = Math.floor(ms / HOUR_MS);
  return hours >= 48 && hours % 24 > 0 ? `${span(ms)} ${hours % 24} h` : span(ms);
}

export function expiry(ttlMs: string | null): [string, string] {
  const nowMs = serviceNowMs();
  return ['Expires', ttlMs === null ? 'Never' : moment(nowMs + Number(ttlMs), nowMs)];
}

export function absence(noun: string): HTMLElement {
  return element('p', 'empty', `There is no such ${noun}. It may have expired, or been deleted.`);
}

/** The service lists only those that run out first, which may be fewer than `count`. */
export function holdsTable(holds: Hold[], count: number): HTMLElement {
  const row = (tag: string, ...cells: string[]): HTMLElement =>
    element('tr', '', ...cells.map((cell) => element(tag, '', cell)));
  const rows = holds.map(({ id, amount, ttlMs }) =>
    row('td', id, exact(amount), span(Number(ttlMs))),
  );
  const rest = count - holds.length;
  return element(
    'section',
    'holds',
    element('h3', '', counted(count, 'open hold')),
    element('table', '', row('th', 'Hold', 'Amount', 'Runs out in'), ...rows),
    element(
      'p',
      'note',
      rest > 0 ? `${whole(rest)} more, which run out later, are not listed.` : '',
    ),
  );
}
