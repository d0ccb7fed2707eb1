/** A key's limits in an export. */
import { LINE_FIELDS, timeField } from '../../../http/export/format.js';
import { field, invalidField, listField } from '../../../http/input/fields.js';
import { optional, readArguments } from '../../../http/input/fields.js';
import { holdId } from '../../../http/input/holds.js';
import { wholeNumber } from '../../../http/input/kinds.js';
import type { ExportLine } from '../../../http/key-spaces.js';
import { Refusal } from '../../../http/replies/problem.js';
import { MAX_DURATION_MS } from '../../../store/bounds.js';
import { MAX_HOLDS_PER_KEY } from '../../../store/holds.js';
import { JsonObject, type JsonValue } from '../../../text/json.js';
import { isCalendarUnit } from '../calendar.js';
import { keyStateOf } from '../key-state.js';
import { MAX_PLANS_PER_KEY } from '../plans.js';
import { LIMIT_KINDS, MAX_AMOUNT, MAX_USAGES_PER_KEY, NAME, sharesUsage } from '../rule.js';
import { MAX_USED, type Usage, usageOf } from '../usage.js';
import { ruleChanges } from './configure.js';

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

const name = field({ type: 'string' }, (given, name) => {
  if (typeof given === 'string' && NAME.test(given)) return given;
  throw invalidField(name, 'the name of a policy or a plan', given);
});

const scope = field({ type: 'string' }, (given, name) => {
  if (typeof given === 'string' && (NAME.test(given) || /^:[a-z]{1,10}:\d{1,15}$/.test(given)))
    return given;
  throw invalidField(name, 'the name of a policy, or a text such as ":bucket:1000"', given);
});

/** Far more rules than one key is under in a period. */
const MAX_NOTICES = 2048;

const HOLD = { scope, id: holdId, amount: wholeNumber(0, MAX_AMOUNT), untilMs: timeField };
const PLAN = {
  policy: name,
  plan: optional(name, ''),
  rules: optional(ruleChanges, ''),
  untilMs: optional(timeField, ''),
};
const NOTICE = {
  owner,
  limit: wholeNumber(1, MAX_AMOUNT),
  percent: wholeNumber(1, 100),
  untilMs: timeField,
};

const FIELDS = {
  ...LINE_FIELDS,
  usages,
  holds: optional(
    listField(HOLD, MAX_HOLDS_PER_KEY, (it) => `${it.scope} ${it.id}`),
    'The open holds.',
  ),
  plans: optional(
    listField(PLAN, MAX_PLANS_PER_KEY, (it) => it.policy),
    'What is set for the key.',
  ),
  notices: optional(
    listField(NOTICE, MAX_NOTICES, (it) => it.owner),
    'The percentages crossed so far.',
  ),
};

export const exportLine: ExportLine<'limits'> = {
  version: 2,
  write: ({ kind, key, usages, holds, plans, notices }) => [
    `${JSON.stringify({ kind, key, usages, holds, plans, notices })}\n`,
  ],
  read(given) {
    const { key, ...state } = readArguments(FIELDS, given);
    return { kind: 'limits', key, ...keyStateOf(state) };
  },
};
