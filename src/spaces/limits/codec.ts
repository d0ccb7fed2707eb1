import type { FieldReader } from '../../persist/fields.js';
import { UnreadableFile } from '../../persist/frames.js';
import type { Codec } from '../../persist/records.js';
import { LIMIT_KINDS } from './rule.js';
import { shifted, type Usage } from './usage.js';

export const codec: Codec<'limits'> = {
  tag: 4,
  loggedAs: 'limits',
  write(out, { usages }, shiftMs) {
    out.unsigned(usages.length, 1);
    for (const usage of usages) {
      const { owner, kind, perMs, limit, burst, used, fraction } = usage;
      out.text(owner, 1, 'latin1');
      out.unsigned(LIMIT_KINDS.indexOf(kind), 1);
      const { timeMs } = shifted(usage, shiftMs);
      for (const field of [perMs, limit, burst, used, fraction, timeMs]) out.double(field);
    }
  },
  read(fields) {
    const usages = Array.from({ length: fields.unsigned(1) }, () => readUsage(fields));
    return { kind: 'limits', usages };
  },
};

function readUsage(fields: FieldReader): Usage {
  const owner = fields.text(1, 'latin1');
  const kind = LIMIT_KINDS.at(fields.unsigned(1));
  if (kind === undefined) throw new UnreadableFile('is damaged: a limit is of no known kind');
  const [perMs, limit, burst] = [fields.double(), fields.double(), fields.double()];
  const [used, fraction, timeMs] = [fields.double(), fields.double(), fields.double()];
  return { owner, kind, perMs, limit, burst, used, fraction, timeMs };
}
