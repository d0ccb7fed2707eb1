/** Reads the groups of a pattern. */
import { withQuery } from '../shared/api.js';
import { readWalk } from '../shared/reader.js';

/** The most that one reply has, so that all are of one instant. */
export const MAX_GROUPS = 10_000;

const GAP_OR_CHARACTER = /\\(.)|\{([^{}]*)\}|(.)/gsu;

export interface Question {
  match: string;
  from?: string;
  to?: string;
  isRanked: boolean;
}

export interface Group {
  /** In the order of `names`. */
  labels: string[];
  /** What all its keys start with. */
  prefix: string;
  count: number;
  sum: bigint;
}

export interface Sums {
  names: string[];
  groups: Group[];
  /** Groups were left out, or may have been. */
  isCut: boolean;
  isOfOneInstant: boolean;
}

interface Reply {
  groups: { labels: Record<string, string>; count: string; sum: string }[];
  cursor: string | null;
  consistent?: boolean;
}

export async function readSums(question: Question, signal: AbortSignal): Promise<Sums> {
  const { match, isRanked } = question;
  const size = { [isRanked ? 'top' : 'limit']: String(MAX_GROUPS) };
  const path = withQuery('v1/sums', { match, ...rangeOf(question), ...size });
  const { groups, cursor, consistent } = await readWalk<Reply>(path, signal);
  const { gaps, literals } = parsePattern(match);
  const names = gaps.filter((gap) => gap !== '*');
  const leading = gaps.includes('*') ? gaps.slice(0, gaps.indexOf('*')) : gaps;
  return {
    names,
    groups: groups.map(({ labels, count, sum }) => ({
      labels: names.map((name) => labels[name]),
      prefix: literals[0] + leading.map((name, at) => labels[name] + literals[at + 1]).join(''),
      count: Number(count),
      sum: BigInt(sum),
    })),
    isCut: isRanked ? groups.length === MAX_GROUPS : cursor !== null,
    isOfOneInstant: consistent !== false,
  };
}

/** The service bounds whole keys. The user may leave out the text before the pattern's first gap. */
export function rangeOf({ match, from, to }: Question): { from?: string; to?: string } {
  const [lead] = parsePattern(match).literals;
  const asKey = (bound?: string): string | undefined =>
    bound === undefined || bound.startsWith(lead) ? bound : lead + bound;
  return { from: asKey(from), to: asKey(to) };
}

export function sumOf(parts: readonly { sum: bigint }[]): bigint {
  return parts.reduce((total, { sum }) => total + sum, 0n);
}

/** There is a literal before and after each gap. Finding faults is left to the service. */
function parsePattern(match: string): { gaps: string[]; literals: string[] } {
  const gaps: string[] = [];
  const literals = [''];
  for (const [, escaped, name, plain] of match.matchAll(GAP_OR_CHARACTER)) {
    if (name === undefined && plain !== '*') literals[gaps.length] += escaped ?? plain;
    else literals[gaps.push(name ?? '*')] = '';
  }
  return { gaps, literals };
}
