/**
 * The fields of a take's result: the number of rules, and a text of five numbers for each standing. Retry
 * records keep them, so they are a stored format.
 *
 * If a result has more to say, the first text goes on with `held` or -1, `hasOwnCalendar` as 0 or 1, the
 * three `holdCounts`, and any `holdId`. Release 0.2.0 passes over those, so it can replay such a record.
 */
import type { Fields } from '../../../store/redis/fields.js';
import type { Standing } from '../judge.js';
import type { LimitState } from '../operations.js';

type Standings = Omit<LimitState, 'outcome' | 'allowed'>;

const STANDING_LENGTH = 5;
const NOTHING_HELD = -1;

export function readStandings(fields: Fields): Standings {
  const texts = Array.from({ length: fields.number() }, () => fields.text().split(' '));
  const result: Standings = { standings: texts.map(standingOf) };
  if (texts[0].length === STANDING_LENGTH) return result;
  const more = texts[0].slice(STANDING_LENGTH);
  const [held, hasOwnCalendar, opened, settled, ranOut] = more.map(Number);
  const holdId = more.at(5);
  if (held !== NOTHING_HELD) result.held = held;
  if (hasOwnCalendar === 1) result.hasOwnCalendar = true;
  if (holdId) result.holdId = holdId;
  if (opened + settled + ranOut > 0) result.holdCounts = { opened, settled, ranOut };
  return result;
}

export function standingFields(result: Standings): string[] {
  const { standings, held, hasOwnCalendar, holdCounts, holdId } = result;
  const texts = standings.map(({ limit, used, remaining, resetMs, retryAfterMs }) =>
    [limit, used, remaining, resetMs, retryAfterMs].join(' '),
  );
  if ((held ?? hasOwnCalendar ?? holdCounts ?? holdId) !== undefined) {
    const { opened = 0, settled = 0, ranOut = 0 } = holdCounts ?? {};
    const more = [held ?? NOTHING_HELD, hasOwnCalendar ? 1 : 0, opened, settled, ranOut, holdId];
    texts[0] += ` ${more.join(' ')}`;
  }
  return [String(texts.length), ...texts];
}

function standingOf(words: readonly string[]): Standing {
  const [limit, used, remaining, resetMs, retryAfterMs] = words.map(Number);
  return { limit, used, remaining, resetMs, retryAfterMs };
}
