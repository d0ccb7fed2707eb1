/** The `clock` option of `startServer`, and the argument of `advance`. */
import type { ServiceOptions } from '../runtime/options.js';
import { parseDuration, parseTime } from '../text/units.js';
import { readAs, type ValueType } from './reading/value-types.js';
import { UsageError } from './usage-error.js';

/** Stored times are above zero in every time zone, and the longest `ttl` ends in a year of four digits. */
const YEARS = { first: 1971, last: 2999 } as const;
const START_MS = Date.UTC(YEARS.first, 0);
const END_MS = Date.UTC(YEARS.last + 1, 0);

const time: ValueType<number> = {
  expected: `a time from ${YEARS.first} to ${YEARS.last}, as text with an offset such as 2030-01-31T23:59:00Z`,
  read(given) {
    const ms = typeof given === 'string' ? parseTime(given) : undefined;
    return ms !== undefined && ms >= START_MS && ms < END_MS ? ms : undefined;
  },
};

const step: ValueType<number> = {
  expected: 'a duration of zero or more, such as 500ms, 2m or 31d',
  read: (given) => (typeof given === 'string' ? parseDuration(given) : undefined),
};

/** Gives the time at which the clock starts, or `undefined` for real time. */
export function resolveTestClock(
  given: unknown,
  { redis, persistence }: ServiceOptions,
): number | undefined {
  if (given === undefined || given === null) return undefined;
  const origin = 'startServer: clock';
  if (redis) {
    throw new UsageError(`${origin} needs the embedded store, since Redis goes by its own clock`);
  }
  if (persistence) {
    throw new UsageError(
      `${origin} cannot be used with dataDir, since it would expire the folder's keys by a made-up time`,
    );
  }
  return readAs(time, given, origin);
}

/** Gives milliseconds. As in the options, a number is seconds. */
export function readAdvance(given: unknown, nowMs: number): number {
  const ms = readAs(
    step,
    typeof given === 'number' ? String(given) : given,
    'advance: its argument',
  );
  if (nowMs + ms < END_MS) return ms;
  throw new UsageError(`advance: the clock cannot go past the year ${YEARS.last}`);
}
