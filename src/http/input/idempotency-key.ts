import type { IncomingHttpHeaders } from 'node:http';
import { DEFAULT_IDEMPOTENCY_TTL_MS, MAX_IDEMPOTENCY_KEY_BYTES } from '../../store/bounds.js';
import { Refusal } from '../replies/problem.js';
import { field, invalidField } from './fields.js';

const PRINTABLE = /^[ -~]+$/;
/** An RFC 9651 string. */
const QUOTED = /^"((?:[^"\\]|\\["\\])*)"$/;
/** Node joins a repeated header with a comma, so a bare key may hold none. */
const BARE = /^[^",]+$/;
const FORM = `1 to ${MAX_IDEMPOTENCY_KEY_BYTES} printable ASCII characters`;

function isIdempotencyKey(text: string): boolean {
  return text.length <= MAX_IDEMPOTENCY_KEY_BYTES && PRINTABLE.test(text);
}

export const idempotencyKey = field(
  { type: 'string', maxLength: MAX_IDEMPOTENCY_KEY_BYTES, pattern: PRINTABLE.source },
  (given, name) => {
    if (typeof given === 'string' && isIdempotencyKey(given)) return given;
    throw invalidField(name, `a string of ${FORM}`, given);
  },
);

/** `"abc"` and `abc` are the same key. */
export function readIdempotencyKey(headers: IncomingHttpHeaders): string | undefined {
  const sent = headers['idempotency-key'];
  if (sent === undefined) return undefined;
  const text = String(sent);
  const key = BARE.test(text) ? text : QUOTED.exec(text)?.[1].replace(/\\(.)/g, '$1');
  if (key !== undefined && isIdempotencyKey(key)) return key;
  throw new Refusal(
    'invalid_header',
    `"idempotency-key" must be one key of ${FORM}, in double quotes if it holds a comma or a quote.`,
  );
}

/**
 * A repeat that arrives after its record has expired would run again. So its sender says how old it
 * is, and it is refused past half the record's life. The other half allows for delays on the way.
 */
export function checkRetryAge(
  headers: IncomingHttpHeaders,
  ttlMs = DEFAULT_IDEMPOTENCY_TTL_MS,
): void {
  const sent = headers['retry-age-ms'];
  if (sent === undefined) return;
  if (!/^\d{1,15}$/.test(String(sent)))
    throw new Refusal('invalid_header', '"retry-age-ms" must be one whole number of milliseconds.');
  if (Number(sent) <= ttlMs / 2) return;
  throw new Refusal(
    'retry_too_late',
    'This retry is older than half of --idempotency-ttl, so it was not run; an earlier attempt may have been.',
  );
}
