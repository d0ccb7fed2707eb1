/**
 * Export files, which hold keys as JSON lines: their format (here) and loading one into the store
 * (`importer.ts`). This is a stored format: every later release must read each version.
 */
import { isUtf8 } from 'node:buffer';
import type { SavedEntry } from '../../spaces/cache/operations.js';
import { toValue, VALUE_FIELDS } from '../../spaces/counters/http/arguments.js';
import type { SavedCounter } from '../../spaces/counters/operations.js';
import { usagesField } from '../../spaces/limits/http/export-line.js';
import type { SavedLimits } from '../../spaces/limits/operations.js';
import { MAX_DURATION_MS } from '../../store/bounds.js';
import type { JsonObject } from '../../text/json.js';
import { tooLarge } from '../input/body.js';
import { field, invalidField, optional, readArguments, required } from '../input/fields.js';
import { contentHeader, flag, int64, key, wholeNumber } from '../input/kinds.js';
import { Refusal } from '../replies/problem.js';
import { jsonMembers, type ReplyFields } from '../replies/reply.js';

const FORMAT = 'tallycache-export';
/** Version 2 adds limits. An export that has none is version 1, which older releases read too. */
const VERSION = 2;

/** A longer value goes out as Base64 in pieces of this size, which is a multiple of three. */
const PIECE_BYTES = 3 * 2 ** 18;
const CLOCK_SKEW_MS = 86_400_000;

export type ExportedItem = SavedCounter | SavedEntry | SavedLimits;

export interface Trailer {
  kind: 'end';
  count: number;
}

const lineOf = (fields: ReplyFields): string => `{${jsonMembers(fields)}}\n`;

export function headerLine(hasLimits: boolean, takenAtMs?: number, consistent?: false): string {
  return lineOf({ format: FORMAT, version: hasLimits ? VERSION : 1, takenAtMs, consistent });
}

export function trailerLine(count: number): string {
  return lineOf({ kind: 'end', count });
}

/** One line, in as many pieces as it takes. ETags stay behind: they belong to one service. */
export function* itemLine(item: ExportedItem): Generator<string, void> {
  if (item.kind === 'limits') {
    yield `${JSON.stringify({ kind: item.kind, key: item.key, usages: item.usages })}\n`;
    return;
  }
  const { kind, key, expiresAtMs } = item;
  if (item.kind === 'counter') {
    yield lineOf({ kind, key, value: item.value, expiresAtMs });
    return;
  }
  const { value, contentType, contentEncoding, staleMs } = item;
  const fields = { kind, key, contentType, contentEncoding, expiresAtMs, staleMs };
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
  if (bytes.length <= PIECE_BYTES && isUtf8(bytes)) {
    yield `{${jsonMembers(fields)},"value":${JSON.stringify(bytes.toString())}}\n`;
    return;
  }
  yield `{${jsonMembers(fields)},"valueBase64":"`;
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    yield bytes.toString('base64', at, at + PIECE_BYTES);
  }
  yield '"}\n';
}

const count = wholeNumber(0, Number.MAX_SAFE_INTEGER);
/** For a field that was checked before the rest of its line. */
const checked = field({}, () => undefined);

const time = field({ type: 'integer' }, (given, name) => {
  const timeMs = count.read(given, name);
  if (timeMs <= Date.now() + MAX_DURATION_MS + CLOCK_SKEW_MS) return timeMs;
  throw invalidField(name, 'milliseconds since 1970, at most 36500d from now', given);
});

const expiry = field({ type: ['integer', 'null'] }, (given, name) =>
  given === null ? null : time.read(given, name),
);

const HEADER_FIELDS = {
  format: checked,
  version: checked,
  takenAtMs: optional(count, 'When the snapshot was taken.'),
  consistent: optional(flag, 'False if the keys are not of one instant.'),
};
const KEY_FIELDS = { kind: checked, key, expiresAtMs: optional(expiry, 'When it expires.') };
const COUNTER_FIELDS = { ...KEY_FIELDS, value: int64 };
const ENTRY_FIELDS = {
  ...KEY_FIELDS,
  ...VALUE_FIELDS,
  contentEncoding: optional(contentHeader, 'The Content-Encoding to store.'),
  staleMs: optional(wholeNumber(0, MAX_DURATION_MS), 'How long it is kept past its expiry.'),
};
const LIMITS_FIELDS = { kind: checked, key, usages: usagesField(time) };
const TRAILER_FIELDS = { kind: checked, count: required(count, 'The number of keys.') };

export function checkHeader(given: JsonObject): void {
  if (given.get('format') !== FORMAT) {
    const header = headerLine(false).trim();
    throw new Refusal('invalid_line', `This is not an export, which starts with ${header}.`);
  }
  // Before the other fields, which a newer version may have changed.
  const version = wholeNumber(1, Number.MAX_SAFE_INTEGER).read(
    given.get('version') ?? null,
    'version',
  );
  if (version > VERSION) {
    throw new Refusal(
      'unsupported_version',
      `The export is version ${version}, and this release reads up to ${VERSION}; upgrade tallycache.`,
    );
  }
  readArguments(HEADER_FIELDS, given);
}

export function readRecord(given: JsonObject, maxValueBytes: number): ExportedItem | Trailer {
  const kind = given.get('kind') ?? null;
  if (kind === 'end') return { kind, count: readArguments(TRAILER_FIELDS, given).count };
  if (kind === 'counter') {
    const { key, value, expiresAtMs = null } = readArguments(COUNTER_FIELDS, given);
    return { kind, key, value, expiresAtMs };
  }
  if (kind === 'limits') {
    const { key, usages } = readArguments(LIMITS_FIELDS, given);
    return { kind, key, usages };
  }
  if (kind !== 'entry') throw invalidField('kind', 'counter, entry, limits or end', kind);
  const args = readArguments(ENTRY_FIELDS, given);
  const { key, contentType, contentEncoding, expiresAtMs = null, staleMs = 0 } = args;
  const value = toValue(args);
  if (value.length > maxValueBytes) throw tooLarge('value', maxValueBytes);
  return { kind, key, value, contentType, contentEncoding, expiresAtMs, staleMs };
}
