import type { Address } from '../../memory/arena.js';

export interface Run {
  pages: Address[];
  keyCount: number;
  isMerging: boolean;
}

/** While keys keep coming, only runs of about one size are merged, so that each key is copied few times. */
const TIER = { ratio: 4, minRuns: 8, maxRuns: 64 } as const;
/** Afterwards, runs are merged until each is this many times all smaller ones, so that a query reads few. */
const QUIET_RATIO = 8;

/** The runs to merge next, if any. It prefers small ones. */
export function planMerge(runs: readonly Run[], isQuiet: boolean): Run[] | undefined {
  const sorted = runs.toSorted((a, b) => a.keyCount - b.keyCount);
  for (let first = 0; first < sorted.length; first++) {
    let [end, sum] = [first + 1, sorted[first].keyCount];
    for (; end < sorted.length && end - first < TIER.maxRuns; sum += sorted[end++].keyCount) {
      const most = isQuiet ? QUIET_RATIO * sum : TIER.ratio * sorted[first].keyCount;
      if (sorted[end].keyCount > most) break;
    }
    if (end - first >= (isQuiet ? 2 : TIER.minRuns)) return sorted.slice(first, end);
  }
  return undefined;
}
