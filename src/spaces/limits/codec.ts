import type { FieldReader } from '../../persist/fields.js';
import { UnreadableFile } from '../../persist/frames.js';
import type { Codec } from '../../persist/records.js';
import { hasMoreThanUsages, type KeyState, shiftedState } from './key-state.js';
import { LIMIT_KINDS, type LimitKind } from './rule.js';
import type { Usage } from './usage.js';

export const codec: Codec<'limits'> = {
  tag: 4,
  extended: { tag: 6, needs: hasMoreThanUsages },
  loggedAs: 'limits',
  write(out, item, shiftMs) {
    const { usages, ...more } = shiftedState(item, shiftMs);
    out.unsigned(usages.length, 1);
    for (const usage of usages) {
      const { owner, kind, perMs, limit, burst, used, fraction, timeMs } = usage;
      out.text(owner, 1, 'latin1');
      out.unsigned(LIMIT_KINDS.indexOf(kind as LimitKind), 1);
      for (const field of [perMs, limit, burst, used, fraction, timeMs]) out.double(field);
    }
    if (hasMoreThanUsages(item)) out.text(JSON.stringify(more), 4, 'utf8');
  },
  read(fields, _expiresAtMs, isExtended) {
    const usages = Array.from({ length: fields.unsigned(1) }, () => readUsage(fields));
    if (!isExtended) return { kind: 'limits', usages };
    return { kind: 'limits', usages, ...(JSON.parse(fields.text(4, 'utf8')) as Partial<KeyState>) };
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
