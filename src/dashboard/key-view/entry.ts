/** A cache entry. Its value is read once for each version, since a read counts as a hit. */
import { request, requestStream, withQuery } from '../shared/api.js';
import { definition, element } from '../shared/dom.js';
import { Refused, Unreachable } from '../shared/failures.js';
import { bytes, NOTHING } from '../shared/format.js';
import { listOne } from '../shared/list-one.js';
import { type Content, type ContentHeaders, contentOf } from './content.js';
import { absence, expiry } from './parts.js';
import type { Proposal, Subject } from './subject.js';

const MAX_READ_BYTES = 4 * 2 ** 20;

interface Listed {
  bytes: string;
  etag: string;
  ttlMs: string | null;
}

interface Version extends ContentHeaders {
  etag: string;
  content: Content;
}

type State = (Listed & Version) | undefined;

interface GetResult extends Omit<Version, 'content'> {
  status: number;
  code?: string;
  value?: string;
  valueBase64?: string;
}

export function entry(key: string): Subject<State> {
  let version: Version | undefined;
  return {
    kind: 'Cache entry',
    async read(signal) {
      const listed = await listOne<Listed>('cache', key, signal);
      if (listed && listed.etag !== version?.etag) version = await readValue(key, listed, signal);
      return listed && version && { ...listed, ...version };
    },
    draw(state, offer) {
      if (state === undefined) return [absence('entry')];
      const { etag, ttlMs, contentType = NOTHING, contentEncoding, content } = state;
      const facts: [string, string][] = [
        ['Size', bytes(Number(state.bytes))],
        ['Type', contentType],
        expiry(ttlMs),
      ];
      if (contentEncoding !== undefined) facts.splice(2, 0, ['Encoding', contentEncoding]);
      return [
        element('dl', '', ...facts.map(definition)),
        offer({ label: 'Delete', start: () => remove(key, etag) }),
        element('p', 'about note', content.about),
        element('pre', 'content', content.text),
      ];
    },
  };
}

/** A batch gives the bytes as they are stored. The browser would unpack a GET's, or fail on them. */
async function readValue(
  key: string,
  { etag }: Listed,
  signal: AbortSignal,
): Promise<Version | undefined> {
  const body = JSON.stringify({ maxValueBytes: MAX_READ_BYTES, ops: [{ op: 'cache.get', key }] });
  const reply = await request('v1/batch', signal, { method: 'POST', body });
  const [result] = (JSON.parse(reply.text()) as { results: GetResult[] }).results;
  const { status, code, value, valueBase64 = '', contentType, contentEncoding } = result;
  if (code === 'not_found') return undefined;
  if (code === 'reply_too_large')
    return {
      etag,
      content: { about: `Too large to show: over ${bytes(MAX_READ_BYTES)}.`, text: '' },
    };
  if (status !== 200) throw new Refused(status, { ...result });
  const stored =
    value === undefined
      ? Uint8Array.from(atob(valueBase64), (character) => character.charCodeAt(0))
      : new TextEncoder().encode(value);
  const content = await contentOf(stored, result, () =>
    requestStream(withQuery('v1/cache/-', { key }), signal),
  );
  // A download that was cut short says nothing of the value.
  if (signal.aborted) throw new Unreachable(true);
  return { etag: result.etag, contentType, contentEncoding, content };
}

function remove(key: string, seenEtag: string): Proposal<State> {
  return (now) => {
    if (now === undefined)
      return { text: 'The entry has expired or been deleted meanwhile.', choices: [] };
    const isSame = now.etag === seenEtag;
    const choice = {
      label: isSame ? 'Yes, delete' : 'Delete anyway',
      basis: now.etag,
      ops: [{ op: 'cache.delete', key, ifMatch: now.etag }],
      report: () => 'The entry was deleted.',
    };
    const text = isSame
      ? 'Delete this entry?'
      : 'The entry has been written again meanwhile. Delete the new value, which is shown above?';
    return { text, note: 'This cannot be undone.', choices: [choice] };
  };
}
