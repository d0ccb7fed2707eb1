import type { IncomingHttpHeaders } from 'node:http';
import { Refusal } from '../replies/problem.js';

type EtagMatch = '*' | readonly string[];

const MAX_LIST_LENGTH = 16 * 1024;
const LISTED_ETAG = /[ \t,]*(W\/)?("[\x21\x23-\x7e\x80-\xff]*")[ \t]*(?:,[ \t,]*|$)/y;

/** Reads `*` or a list of ETags. In a strong comparison a weak tag matches nothing (RFC 9110). */
export function parseEtags(text: string, comparison: 'strong' | 'weak'): EtagMatch | undefined {
  if (text === '*') return '*';
  if (text.length > MAX_LIST_LENGTH) return undefined;
  const etags: string[] = [];
  LISTED_ETAG.lastIndex = 0;
  do {
    const match = LISTED_ETAG.exec(text);
    if (match === null) return undefined;
    if (match[1] === undefined || comparison === 'weak') etags.push(match[2]);
  } while (LISTED_ETAG.lastIndex < text.length);
  return etags;
}

export function readCondition(
  headers: IncomingHttpHeaders,
  name: 'if-match' | 'if-none-match',
): EtagMatch | undefined {
  const text = headers[name];
  if (text === undefined) return undefined;
  const match = parseEtags(text, name === 'if-match' ? 'strong' : 'weak');
  if (match !== undefined) return match;
  throw new Refusal('invalid_header', `"${name}" must be * or ETags with their double quotes.`);
}

export function matchesEtag(match: EtagMatch, etag: string | undefined): boolean {
  return match === '*' || (etag !== undefined && match.includes(etag));
}
