import { formatCount } from '../format.js';

/** What the clients saw of one counter that they raised by 1 at a time. */
export interface Ledger {
  readonly key: string;
  /** The value that each acknowledged increment produced, in any order. */
  readonly replies: number[];
  /** The value at the end, and the value that each reset took away. */
  readonly totals: number[];
}

export interface Audit {
  readonly acknowledged: number;
  readonly lost: number;
  readonly problems: string[];
}

/**
 * The check behind every scenario and the control. A counter that loses nothing and reaches N has
 * replied exactly 1..N, once each. Counters are judged apart, so that one's surplus cannot hide
 * another's loss.
 */
export function audit(ledgers: Ledger[]): Audit {
  let acknowledged = 0;
  let lost = 0;
  const problems: string[] = [];
  for (const { key, replies, totals } of ledgers) {
    const missing = replies.length - totals.reduce((sum, total) => sum + total, 0);
    acknowledged += replies.length;
    lost += Math.max(0, missing);
    const problem =
      missing === 0 ? findWrongReply(replies, totals) : describeGap(replies.length, missing);
    if (problem) problems.push(`${key}: ${problem}`);
  }
  return { acknowledged, lost, problems };
}

function describeGap(acknowledged: number, missing: number): string {
  return missing > 0
    ? `lost ${formatCount(missing)} of ${formatCount(acknowledged)} acknowledged increments`
    : `counted ${formatCount(-missing)} more than the ${formatCount(acknowledged)} acknowledged`;
}

/** The totals add up to the number of replies, so a wrong reply leaves some due value short. */
function findWrongReply(replies: number[], totals: number[]): string | undefined {
  const due = new Uint32Array(replies.length + 1);
  const seen = new Uint32Array(replies.length + 1);
  for (const total of totals) for (let value = 1; value <= total; value++) due[value]++;
  for (const value of replies) if (value < seen.length) seen[value]++;
  const wrong = due.findIndex((times, value) => times !== seen[value]);
  if (wrong === -1) return undefined;
  return `replies with the value ${formatCount(wrong)}: ${seen[wrong]}, expected ${due[wrong]}`;
}
