/** A key's limits in an export. */
import { LINE_FIELDS, timeField } from '../../../http/export/format.js';
import { field, invalidField, readArguments } from '../../../http/input/fields.js';
import { wholeNumber } from '../../../http/input/kinds.js';
import type { ExportLine } from '../../../http/key-spaces.js';
import { Refusal } from '../../../http/replies/problem.js';
import { MAX_DURATION_MS } from '../../../store/bounds.js';
import { JsonObject, type JsonValue } from '../../../text/json.js';
import { isCalendarUnit } from '../calendar.js';
import { LIMIT_KINDS, MAX_AMOUNT, MAX_USAGES_PER_KEY, NAME, sharesUsage } from '../rule.js';
import { MAX_USED, type Usage, usageOf } from '../usage.js';

const owner = field({ type: 'string' }, (given, name) => {
  const names = typeof given === 'string' ? given.split('/') : [];
  const isValid = given === '' || (names.length === 2 && names.every((it) => NAME.test(it)));
  if (isValid) return given as string;
  throw invalidField(name, 'empty, or the names of a policy and a rule as in "api/burst"', given);
});

const kind = field({ enum: LIMIT_KINDS }, (given, name) => {
  const known = LIMIT_KINDS.find((it) => it === given);
  if (known === undefined) throw invalidField(name, `one of ${LIMIT_KINDS.join(', ')}`, given);
  return known;
});

const USAGE_FIELDS = {
  owner,
  kind,
  perMs: wholeNumber(0, MAX_DURATION_MS),
  limit: wholeNumber(1, MAX_AMOUNT),
  burst: wholeNumber(1, MAX_AMOUNT),
  used: wholeNumber(0, MAX_USED + MAX_AMOUNT),
  fraction: wholeNumber(0, MAX_DURATION_MS),
  timeMs: timeField,
};

function readUsage(given: JsonValue): Usage {
  if (!(given instanceof JsonObject)) throw invalidField('usages', 'a list of objects', given);
  const { used, fraction, timeMs, ...terms } = readArguments(USAGE_FIELDS, given);
  if (isCalendarUnit(terms.kind) !== (terms.perMs === 0)) {
    throw new Refusal('invalid_argument', '"perMs" must be 0 for a quota, and only for one.');
  }
  if (fraction >= (terms.kind === 'bucket' ? terms.perMs : 1) || used + fraction === 0) {
    const rule = 'must be below "perMs" in a bucket and otherwise 0, and not be 0 if "used" is';
    throw new Refusal('invalid_argument', `"fraction" ${rule}.`);
  }
  return usageOf(terms, used, fraction, timeMs);
}

const usages = field({ type: 'array' }, (given, name) => {
  const usages = Array.isArray(given) && given.length <= MAX_USAGES_PER_KEY && given.map(readUsage);
  const isFirst = (usage: Usage, at: number, all: Usage[]): boolean =>
    all.findIndex((other) => sharesUsage(usage, other)) === at;
  if (usages && usages.every(isFirst)) return usages;
  throw invalidField(name, `a list of up to ${MAX_USAGES_PER_KEY} different limits`, given);
});

const FIELDS = { ...LINE_FIELDS, usages };

export const exportLine: ExportLine<'limits'> = {
  version: 2,
  write: ({ kind, key, usages }) => [`${JSON.stringify({ kind, key, usages })}\n`],
  read(given) {
    const { key, usages } = readArguments(FIELDS, given);
    return { kind: 'limits', key, usages };
  },
};
