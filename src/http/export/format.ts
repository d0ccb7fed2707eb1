/**
 * Export files, which hold keys as JSON lines: their format (here) and loading one into the store
 * (`importer.ts`). Each key space declares its own line. This is a stored format: every later release
 * must read each version.
 */
import { MAX_DURATION_MS } from '../../store/bounds.js';
import type { KeySpace, Saved } from '../../store/key-spaces.js';
import { timeOfDayMs } from '../../store/test-clock.js';
import type { JsonObject } from '../../text/json.js';
import type { AppSettings } from '../context.js';
import { field, invalidField, optional, readArguments, required } from '../input/fields.js';
import { flag, key, wholeNumber } from '../input/kinds.js';
import { type HttpSpace, listInWords } from '../key-spaces.js';
import { Refusal } from '../replies/problem.js';
import { jsonMembers, type ReplyFields } from '../replies/reply.js';

const FORMAT = 'tallycache-export';
const CLOCK_SKEW_MS = 86_400_000;

export type ExportedItem = Saved[KeySpace];

export interface Trailer {
  kind: 'end';
  count: number;
}

export const lineOf = (fields: ReplyFields): string => `{${jsonMembers(fields)}}\n`;

/** `version` is the lowest that has all of the export's lines, so that older releases read what they can. */
export function headerLine(version: number, takenAtMs?: number, consistent?: false): string {
  return lineOf({ format: FORMAT, version, takenAtMs, consistent });
}

export function trailerLine(count: number): string {
  return lineOf({ kind: 'end', count });
}

const count = wholeNumber(0, Number.MAX_SAFE_INTEGER);
/** For a field that was checked before the rest of its line. */
const checked = field({}, () => undefined);

/** A time in a line, which may not be too far off. */
export const timeField = field({ type: 'integer' }, (given, name) => {
  const timeMs = count.read(given, name);
  if (timeMs <= timeOfDayMs() + MAX_DURATION_MS + CLOCK_SKEW_MS) return timeMs;
  throw invalidField(name, 'milliseconds since 1970, at most 36500d from now', given);
});

const expiry = field({ type: ['integer', 'null'] }, (given, name) =>
  given === null ? null : timeField.read(given, name),
);

const HEADER_FIELDS = {
  format: checked,
  version: checked,
  takenAtMs: optional(count, 'When the snapshot was taken.'),
  consistent: optional(flag, 'False if the keys are not of one instant.'),
};
export const LINE_FIELDS = { kind: checked, key };
export const EXPIRING_LINE_FIELDS = {
  ...LINE_FIELDS,
  expiresAtMs: optional(expiry, 'When it expires.'),
};
const TRAILER_FIELDS = { kind: checked, count: required(count, 'The number of keys.') };

export function checkHeader(given: JsonObject, spaces: readonly HttpSpace[]): void {
  if (given.get('format') !== FORMAT) {
    const header = headerLine(1).trim();
    throw new Refusal('invalid_line', `This is not an export, which starts with ${header}.`);
  }
  // Before the other fields, which a newer version may have changed.
  const version = wholeNumber(1, Number.MAX_SAFE_INTEGER).read(
    given.get('version') ?? null,
    'version',
  );
  const newest = Math.max(...spaces.map(({ exportLine }) => exportLine.version));
  if (version > newest) {
    throw new Refusal(
      'unsupported_version',
      `The export is version ${version}, and this release reads up to ${newest}; upgrade tallycache.`,
    );
  }
  readArguments(HEADER_FIELDS, given);
}

export function readRecord(
  given: JsonObject,
  spaces: readonly HttpSpace[],
  settings: AppSettings,
): ExportedItem | Trailer {
  const kind = given.get('kind') ?? null;
  if (kind === 'end') return { kind, count: readArguments(TRAILER_FIELDS, given).count };
  const space = spaces.find((it) => it.kind === kind);
  if (space !== undefined) return space.exportLine.read(given, settings);
  throw invalidField('kind', listInWords([...spaces.map((it) => it.kind), 'end'], 'or'), kind);
}
