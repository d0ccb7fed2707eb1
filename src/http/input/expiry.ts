/** `expiresAt`, which may stand wherever `ttl` is taken. */
import { MAX_DURATION_MS } from '../../store/bounds.js';
import { parseTime } from '../../text/units.js';
import { Refusal } from '../replies/problem.js';
import { type Field, field, invalidField, optional } from './fields.js';

export function expiresAtField(maxAheadMs = MAX_DURATION_MS): Field<number | undefined> {
  const time = field({ type: 'string', format: 'date-time' }, (given, name) => {
    const timeMs = typeof given === 'string' ? parseTime(given) : undefined;
    if (timeMs === undefined) {
      throw invalidField(name, 'a time with an offset, such as 2030-01-31T23:00:00Z', given);
    }
    const aheadMs = timeMs - Date.now();
    if (aheadMs > 0 && aheadMs <= maxAheadMs) return timeMs;
    const bound = aheadMs > 0 ? `at most ${maxAheadMs / 86_400_000}d from now` : 'in the future';
    throw invalidField(name, bound, given);
  });
  return optional(time, 'In place of "ttl": the time of the expiry, in RFC 3339.');
}

/** Gives `expiresAt`. A `ttl` of `none` counts as given. */
export function readExpiresAt(args: {
  ttl: unknown;
  expiresAt: number | undefined;
}): number | undefined {
  if (args.expiresAt === undefined || !Object.hasOwn(args, 'ttl')) return args.expiresAt;
  throw new Refusal('invalid_argument', 'Give either "ttl" or "expiresAt", not both.');
}
