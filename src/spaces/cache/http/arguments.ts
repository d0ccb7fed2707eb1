/** The arguments of each operation on an entry, shared by its route and its batch op. */
import type { AppSettings } from '../../../http/context.js';
import { tooLarge } from '../../../http/input/body.js';
import { parseEtags } from '../../../http/input/etags.js';
import { type Arguments, field, invalidField, optional } from '../../../http/input/fields.js';
import { durationMs, expiresAtField, flag } from '../../../http/input/kinds.js';
import { opaqueText, readExpiresAt, ttlMs } from '../../../http/input/kinds.js';
import { Refusal } from '../../../http/replies/problem.js';
import { MAX_CONTENT_HEADER_BYTES } from '../../../store/bounds.js';
import type { CachePut } from '../operations.js';

const HEADER_TEXT = /^[\t\x20-\x7e\x80-\xff]+$/;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

export function isContentHeader(text: string): boolean {
  return text.length <= MAX_CONTENT_HEADER_BYTES && HEADER_TEXT.test(text);
}

/** For a put, where `none` is `null`: leaving it out may mean the store's default. */
const entryTtlMs = field(ttlMs.schema, (given, name) => ttlMs.read(given, name) ?? null);

export const leaseId = opaqueText('the "lease" that POST /v1/leases/{key} gave', 128);

const utf8Bytes = field({ type: 'string' }, (given, name) => {
  if (typeof given === 'string' && given.isWellFormed()) return Buffer.from(given);
  throw invalidField(name, 'a string without lone surrogates', given);
});

const base64Bytes = field({ type: 'string', contentEncoding: 'base64' }, (given, name) => {
  // Buffer.from skips whatever it cannot read, which would store other bytes than were meant.
  if (typeof given === 'string' && BASE64.test(given)) {
    const remainder = given.length % 4;
    if (remainder === 0 || (remainder > 1 && !given.endsWith('=')))
      return Buffer.from(given, 'base64');
  }
  throw invalidField(name, 'standard Base64', given);
});

export const contentHeader = field(
  { type: 'string', maxLength: MAX_CONTENT_HEADER_BYTES },
  (given, name) => {
    if (typeof given === 'string' && isContentHeader(given)) return given;
    throw invalidField(name, `1 to ${MAX_CONTENT_HEADER_BYTES} characters fit for a header`, given);
  },
);

const etags = field({ type: 'string' }, (given, name) => {
  const match = typeof given === 'string' ? parseEtags(given, 'strong') : undefined;
  if (match === undefined) throw invalidField(name, '* or an ETag with its double quotes', given);
  return match;
});

export const PUT_FIELDS = {
  ttl: optional(entryTtlMs, 'The expiry. The default is none, or on Redis --store-default-ttl.'),
  expiresAt: expiresAtField(),
  stale: optional(durationMs, 'How long the entry is kept past its expiry.'),
};

/** A cache value inside JSON. */
export const VALUE_FIELDS = {
  value: optional(utf8Bytes, 'The value, as text.'),
  valueBase64: optional(base64Bytes, 'The value, as Base64.'),
  contentType: optional(contentHeader, 'The Content-Type to store.'),
};

export const DELETE_OP_FIELDS = {
  ifMatch: optional(etags, 'Acts only on an entry with this ETag.'),
};

export const PUT_OP_FIELDS = {
  ...VALUE_FIELDS,
  ...PUT_FIELDS,
  ...DELETE_OP_FIELDS,
  ifAbsent: optional(flag, 'Stores only if there is no entry.'),
};

export function toValue({ value, valueBase64 }: Arguments<typeof VALUE_FIELDS>): Buffer {
  const bytes = value ?? valueBase64;
  if (bytes !== undefined && (value === undefined || valueBase64 === undefined)) return bytes;
  throw new Refusal('invalid_argument', 'Give exactly one of "value" and "valueBase64".');
}

export function checkValueSize(value: Uint8Array, { maxValueBytes }: AppSettings): void {
  if (value.length > maxValueBytes) throw tooLarge('value', maxValueBytes);
}

/** For a batch. The route takes the value and the conditions from the body and the headers. */
export function toPut(
  key: string,
  args: Arguments<typeof PUT_OP_FIELDS>,
  settings: AppSettings,
): CachePut {
  const put: CachePut = {
    op: 'cache.put',
    key,
    value: toValue(args),
    contentType: args.contentType,
    ttlMs: args.ttl ?? undefined,
    expiresAtMs: readExpiresAt(args),
    neverExpires: args.ttl === null,
    staleMs: args.stale,
    ifMatch: args.ifMatch,
    ifNoneMatch: args.ifAbsent ? '*' : undefined,
  };
  checkValueSize(put.value, settings);
  return put;
}
