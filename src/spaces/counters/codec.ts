import type { FieldReader } from '../../persist/fields.js';
import { UnreadableFile } from '../../persist/frames.js';
import type { Codec } from '../../persist/records.js';
import { type Hold, HOLD_ID, MAX_HOLDS_PER_KEY } from '../../store/holds.js';

export const codec: Codec<'counters'> = {
  tag: 1,
  extended: { tag: 5, needs: ({ holds }) => holds !== undefined },
  loggedAs: 'counter',
  write(out, { value, holds }, shiftMs) {
    out.int64(value);
    if (holds === undefined) return;
    out.unsigned(holds.length, 2);
    for (const { id, amount, untilMs } of holds) {
      out.text(id, 1, 'latin1');
      out.int64(amount);
      out.double(untilMs + shiftMs);
    }
  },
  read(fields, expiresAtMs, isExtended) {
    const value = fields.int64();
    if (!isExtended) return { kind: 'counter', value, expiresAtMs };
    return { kind: 'counter', value, expiresAtMs, holds: readHolds(fields) };
  },
};

function readHolds(fields: FieldReader): Hold<bigint>[] {
  const holds = Array.from({ length: fields.unsigned(2) }, () => ({
    id: fields.text(1, 'latin1'),
    amount: fields.int64(),
    untilMs: fields.double(),
  }));
  if (holds.length <= MAX_HOLDS_PER_KEY && holds.every(({ id }) => HOLD_ID.test(id))) return holds;
  throw new UnreadableFile('is damaged: a counter has too many holds, or one with a bad id');
}
