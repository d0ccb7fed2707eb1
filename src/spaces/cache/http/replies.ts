/** How a cached or computed value goes out, whichever route found it. */
import type { IncomingHttpHeaders } from 'node:http';
import { matchesEtag, readCondition } from '../../../http/input/etags.js';
import { DEFAULT_CONTENT_TYPE, problemOf } from '../../../http/replies/outcomes.js';
import { problemReply } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';
import type { Provenance, Value } from '../../../memo/answers.js';
import type { EtagMatch } from '../operations.js';

type Served = Omit<Value, 'outcome'> & Provenance;

export interface Conditions {
  ifMatch?: EtagMatch;
  ifNoneMatch?: EtagMatch;
}

export function readConditions(headers: IncomingHttpHeaders): Conditions {
  return {
    ifMatch: readCondition(headers, 'if-match'),
    ifNoneMatch: readCondition(headers, 'if-none-match'),
  };
}

export function valueReply(served: Served, { ifMatch, ifNoneMatch }: Conditions): Reply {
  const { etag } = served;
  if (ifMatch !== undefined && !matchesEtag(ifMatch, etag)) {
    return problemReply(problemOf({ outcome: 'precondition_failed' }));
  }
  const headers: Record<string, string> = { 'cache-status': valueStatus(served) };
  if (etag !== undefined) headers.etag = etag;
  if (ifNoneMatch !== undefined && matchesEtag(ifNoneMatch, etag)) return { status: 304, headers };

  headers['content-type'] = served.contentType ?? DEFAULT_CONTENT_TYPE;
  if (served.contentEncoding !== undefined) headers['content-encoding'] = served.contentEncoding;
  // The writer chose the type. A browser must not run the value, nor lend it to another site.
  headers['content-security-policy'] = "sandbox; default-src 'none'";
  headers['x-content-type-options'] = 'nosniff';
  headers['cross-origin-resource-policy'] = 'same-origin';
  return { status: 200, headers, body: served.value };
}

/** RFC 9211. */
export function cacheStatus({ forwarded, collapsed }: Provenance): string {
  if (forwarded === undefined) return 'tallycache; hit';
  return `tallycache; fwd=${forwarded}${collapsed ? '; collapsed' : ''}`;
}

function valueStatus(served: Served): string {
  const { forwarded, etag, ttlMs } = served;
  const isStale = ttlMs !== null && ttlMs < 0;
  const stored = forwarded !== undefined && etag !== undefined && !isStale ? '; stored' : '';
  const ttl = ttlMs === null ? '' : `; ttl=${Math.floor(ttlMs / 1000)}`;
  return cacheStatus(served) + stored + ttl;
}
