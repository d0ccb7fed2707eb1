/** The value of a key's limits in Redis: a line for each usage. This is a stored format. */
import type { LimitKind } from '../rule.js';
import type { Usage } from '../usage.js';

export function formatUsageLines(usages: readonly Usage[]): string {
  return usages
    .map(({ kind, perMs, limit, burst, used, fraction, timeMs, owner }) =>
      [kind, perMs, limit, burst, used, fraction, timeMs, `${owner}\n`].join(' '),
    )
    .join('');
}

export function parseUsageLines(text: string): Usage[] {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      const [kind, ...fields] = line.split(' ');
      const [perMs, limit, burst, used, fraction, timeMs] = fields.map(Number);
      const owner = fields[fields.length - 1];
      return { owner, kind: kind as LimitKind, perMs, limit, burst, used, fraction, timeMs };
    });
}
