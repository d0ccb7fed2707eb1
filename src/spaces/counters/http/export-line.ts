/** A counter in an export. */
import { EXPIRING_LINE_FIELDS, timeField } from '../../../http/export/format.js';
import { listField, optional, readArguments } from '../../../http/input/fields.js';
import { holdId } from '../../../http/input/holds.js';
import { int64 } from '../../../http/input/kinds.js';
import type { ExportLine } from '../../../http/key-spaces.js';
import { Refusal } from '../../../http/replies/problem.js';
import { jsonMembers } from '../../../http/replies/reply.js';
import { MAX_HOLDS_PER_KEY } from '../../../store/holds.js';
import { leavesRoom, totalsOf } from '../holds.js';

const HOLD = { id: holdId, amount: int64, untilMs: timeField };

const FIELDS = {
  ...EXPIRING_LINE_FIELDS,
  value: int64,
  holds: optional(
    listField(HOLD, MAX_HOLDS_PER_KEY, (it) => it.id),
    'The open holds.',
  ),
};

export const exportLine: ExportLine<'counters'> = {
  version: 1,
  write({ kind, key, value, expiresAtMs, holds }) {
    const members = jsonMembers({ kind, key, value, expiresAtMs });
    if (holds === undefined) return [`{${members}}\n`];
    const each = holds.map((hold) => `{${jsonMembers({ ...hold })}}`);
    return [`{${members},"holds":[${each.join()}]}\n`];
  },
  read(given) {
    const { key, value, expiresAtMs = null, holds } = readArguments(FIELDS, given);
    if (!holds?.length) return { kind: 'counter', key, value, expiresAtMs };
    if (leavesRoom(value, totalsOf(holds)))
      return { kind: 'counter', key, value, expiresAtMs, holds };
    throw new Refusal(
      'invalid_argument',
      '"holds" would take "value" out of the signed 64-bit range when they are settled.',
    );
  },
};
