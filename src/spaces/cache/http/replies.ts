/** How a cached or computed value goes out, whichever route or batch found it. */
import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { matchesEtag, readCondition } from '../../../http/input/etags.js';
import { ETAG, type HeaderShape, type ReplyShape } from '../../../http/openapi/shapes.js';
import { problemReply } from '../../../http/replies/problem.js';
import type { Reply } from '../../../http/replies/reply.js';
import type { ResultByOperation } from '../../../store/key-spaces.js';
import { jsonString } from '../../../text/json.js';
import type { Provenance, Value } from '../memo/answers.js';
import type { CacheEntry, EtagMatch, Stored } from '../operations.js';
import { problemOfEntry, REFUSALS } from './problems.js';

const DEFAULT_CONTENT_TYPE = 'application/octet-stream';

export const CACHE_STATUS: HeaderShape = {
  name: 'Cache-Status',
  description: 'RFC 9211: whether it was a hit, and the seconds left.',
};

export const ENTRY: ReplyShape = {
  description: 'The value, with the Content-Type and Content-Encoding that it was stored with.',
  content: { '*/*': {} },
  headers: [ETAG, CACHE_STATUS],
};

export const ENTRY_OR_UNCHANGED: Record<number, ReplyShape> = {
  200: ENTRY,
  304: { description: 'The entry matches If-None-Match.', headers: [ETAG, CACHE_STATUS] },
};

export const STORED: Record<number, ReplyShape> = {
  201: { description: 'Created.', headers: [ETAG] },
  204: { description: 'Replaced.', headers: [ETAG] },
};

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
    return problemReply(problemOfEntry({ outcome: 'precondition_failed' }));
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

export function writeReply(
  result: ResultByOperation['cache.put' | 'cache.touch' | 'cache.delete' | 'lease.release'],
): Reply {
  if (result.outcome === 'stored')
    return { status: statusOf(result), headers: { etag: result.etag } };
  if (result.outcome === 'done') return { status: 204, headers: {} };
  return problemReply(problemOfEntry(result));
}

function statusOf({ created }: Stored): number {
  return created ? 201 : 204;
}

export const OUTCOMES = {
  ...REFUSALS,
  entry: entryMembers,
  stored: (result: Stored) => `"status":${statusOf(result)},"etag":${JSON.stringify(result.etag)}`,
};

/** The entries of a batch mostly have one type, which is then escaped once. */
let lastTypeField = { contentType: '', json: '' };

function entryMembers({
  value,
  contentType = DEFAULT_CONTENT_TYPE,
  contentEncoding,
  etag,
  ttlMs,
}: CacheEntry): string {
  if (contentType !== lastTypeField.contentType) {
    lastTypeField = { contentType, json: `,"contentType":${JSON.stringify(contentType)}` };
  }
  const valueField = isUtf8(value)
    ? `"value":${jsonString(value.toString())}`
    : `"valueBase64":"${value.toString('base64')}"`;
  const encodingField =
    contentEncoding === undefined ? '' : `,"contentEncoding":${JSON.stringify(contentEncoding)}`;
  return `"status":200,${valueField}${lastTypeField.json}${encodingField},"etag":${JSON.stringify(etag)},"ttlMs":${ttlMs}`;
}
