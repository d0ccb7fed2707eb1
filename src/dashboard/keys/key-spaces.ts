/** How the key browser shows each kind of key, and what can be done to one. Numbers come as digits. */
import { request } from '../shared/api.js';
import { bytes, NOTHING, span, timeLeft, whole } from '../shared/format.js';

const MAX_SHOWN_BYTES = 256 * 1024;
const MAX_HEX_BYTES = 512;

export interface Action {
  label: string;
  /** Asked before it is done. */
  question: string;
  method: 'PUT' | 'DELETE';
  path: string;
}

export interface Description {
  facts: [name: string, text: string][];
  /** An entry's value. */
  content?: string;
  actions: Action[];
}

export interface ListedKey {
  key: string;
}

export interface KeySpace<Item extends ListedKey = ListedKey> {
  path: string;
  noun: string;
  headings: [string, string];
  cells(item: Item): [string, string];
  describe(item: Item, signal: AbortSignal): Promise<Description>;
}

interface Counter extends ListedKey {
  value: string;
  ttlMs: string | null;
}

interface Entry extends ListedKey {
  bytes: string;
  etag: string;
  ttlMs: string | null;
}

interface Limit {
  policy?: string;
  rule?: string;
  limit: string;
  per: string;
  window?: string;
  used: string;
  remaining: string;
  resetMs: string;
}

/** The key goes in the query, because a proxy or a browser may normalise a path. */
function pathOf(space: string, query: Record<string, string>): string {
  return `v1/${space}/-?${new URLSearchParams(query).toString()}`;
}

const counters: KeySpace<Counter> = {
  path: 'v1/counters',
  noun: 'counter',
  headings: ['Value', 'Expires in'],
  cells: ({ value, ttlMs }) => [whole(BigInt(value)), timeLeft(ttlMs)],
  async describe({ key }, signal) {
    const path = pathOf('counters', { key });
    const { value, ttlMs } = (await request(path, signal)).exactJson<Counter>();
    const expiresAt = ttlMs && new Date(Date.now() + Number(ttlMs)).toISOString();
    const zero = pathOf('counters', { key, value: '0', ...(expiresAt && { expiresAt }) });
    return {
      facts: [
        ['Value', whole(BigInt(value))],
        ['Expires in', timeLeft(ttlMs)],
      ],
      actions: [
        { label: 'Reset', question: 'Set this counter to 0?', method: 'PUT', path: zero },
        { label: 'Delete', question: 'Delete this counter?', method: 'DELETE', path },
      ],
    };
  },
};

const entries: KeySpace<Entry> = {
  path: 'v1/cache',
  noun: 'entry',
  headings: ['Size', 'Expires in'],
  cells: (entry) => [bytes(Number(entry.bytes)), timeLeft(entry.ttlMs)],
  async describe(entry, signal) {
    const path = pathOf('cache', { key: entry.key });
    const facts: Description['facts'] = [
      ['Size', bytes(Number(entry.bytes))],
      ['Expires in', timeLeft(entry.ttlMs)],
    ];
    const actions: Action[] = [
      { label: 'Delete', question: 'Delete this entry?', method: 'DELETE', path },
    ];
    if (Number(entry.bytes) > MAX_SHOWN_BYTES)
      return { facts, content: 'Too large to show.', actions };
    const { headers, body } = await request(path, signal);
    facts.push(['Type', headers.get('content-type') ?? NOTHING]);
    return { facts, content: readable(body), actions };
  },
};

const limits: KeySpace<ListedKey & { limits: Limit[] }> = {
  path: 'v1/limits',
  noun: 'limit',
  headings: ['Remaining', 'Full again in'],
  cells(item) {
    // A key may have only a plan or holds.
    if (item.limits.length === 0) return [NOTHING, NOTHING];
    const least = Math.min(...item.limits.map(({ remaining }) => Number(remaining)));
    const longestMs = Math.max(...item.limits.map(({ resetMs }) => Number(resetMs)));
    return [whole(least), span(longestMs)];
  },
  describe({ key, limits }) {
    const facts = limits.map(({ policy, rule, limit, per, used, resetMs }): [string, string] => [
      `${policy ? `${policy}, ${rule}: ` : ''}${whole(BigInt(limit))} per ${per}`,
      `${whole(BigInt(used))} used, full again in ${span(Number(resetMs))}`,
    ]);
    const actions = [...new Set(limits.map(({ policy }) => policy))].map((policy): Action => ({
      label: policy ? `Reset ${policy}` : 'Reset',
      question: `Forget what this key has used ${policy ? `under the policy ${policy}` : 'outside policies'}?`,
      method: 'DELETE',
      path: pathOf('limits', { key, ...(policy && { policy }) }),
    }));
    return Promise.resolve({ facts, actions });
  },
};

export const KEY_SPACES: Record<string, KeySpace> = { counters, entries, limits };

function readable(value: Uint8Array): string {
  const shown = value.subarray(0, MAX_SHOWN_BYTES);
  try {
    if (!shown.includes(0))
      return new TextDecoder('utf-8', { fatal: true }).decode(shown, {
        stream: shown.length < value.length,
      });
  } catch {
    // It is not text.
  }
  const hex = Array.from(value.subarray(0, MAX_HEX_BYTES), (byte) =>
    byte.toString(16).padStart(2, '0'),
  );
  return hex.join(' ') + (value.length > MAX_HEX_BYTES ? ' …' : '');
}
