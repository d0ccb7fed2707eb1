/** Where the periods of quotas begin in a time zone. `Intl` is asked only once a period. */

/** Their order is a stored format. */
export const CALENDAR_UNITS = ['day', 'week', 'month', 'year', 'hour', 'minute'] as const;
export type CalendarUnit = (typeof CALENDAR_UNITS)[number];

const CLOCK_UNIT_MS = { hour: 3_600_000, minute: 60_000 } as const;
type DateUnit = Exclude<CalendarUnit, keyof typeof CLOCK_UNIT_MS>;

export interface Calendar {
  readonly unit: CalendarUnit;
  readonly tz: string;
  /** Of a week, where 1 is Monday, or of a month. */
  readonly startDay: number;
}

export interface Period {
  readonly startMs: number;
  /** The start of the next. */
  readonly endMs: number;
}

interface Zone {
  readonly format: Intl.DateTimeFormat;
  /** The latest few of each calendar, by `indexOf`. */
  readonly periods: Map<number, Period[]>;
}

const DAY_MS = 86_400_000;
/** Later runtimes also take an offset such as +01:00, which an earlier one could not read back. */
const ZONE_NAME = /^[a-z][\w+/-]{0,63}$/i;
/** There are about 600, but each can be spelled in any case. */
const MAX_ZONES = 1024;
/** Redis is told of the periods on both sides of the present one. */
const PERIODS_KEPT = 4;

const zones = new Map<string, Zone>();

export function isCalendarUnit(text: unknown): text is CalendarUnit {
  return CALENDAR_UNITS.includes(text as CalendarUnit);
}

export function isTimeZone(tz: string): boolean {
  try {
    return zones.has(tz) || (ZONE_NAME.test(tz) && zoneOf(tz) !== undefined);
  } catch {
    return false;
  }
}

export function periodAt(calendar: Calendar, timeMs: number): Period {
  const { format, periods } = zoneOf(calendar.tz);
  const known = periods.get(indexOf(calendar)) ?? [];
  for (const period of known) if (period.startMs <= timeMs && timeMs < period.endMs) return period;

  const { unit, startDay } = calendar;
  const period =
    unit === 'hour' || unit === 'minute'
      ? clockPeriodAt(format, CLOCK_UNIT_MS[unit], timeMs)
      : datePeriodAt(format, unit, startDay, timeMs);
  periods.set(indexOf(calendar), [period, ...known.slice(0, PERIODS_KEPT - 1)]);
  return period;
}

function datePeriodAt(
  format: Intl.DateTimeFormat,
  unit: DateUnit,
  startDay: number,
  timeMs: number,
): Period {
  const [first, next] = daysAround(unit, startDay, dayAt(format, timeMs));
  const endMs = startOfDay(format, next);
  if (timeMs < endMs) return { startMs: startOfDay(format, first), endMs };
  // A clock that is set back across midnight shows yesterday once more.
  return { startMs: endMs, endMs: startOfDay(format, daysAround(unit, startDay, next)[1]) };
}

/** An hour lasts until the clock next shows a whole one. Some zones are off UTC by quarters of an hour. */
function clockPeriodAt(format: Intl.DateTimeFormat, unitMs: number, timeMs: number): Period {
  const stepMs = Math.min(unitMs, CLOCK_UNIT_MS.hour / 4);
  const isStart = (ms: number): boolean =>
    stepMs === unitMs || partOf(format.formatToParts(ms), 'minute') === 0;
  let startMs = Math.floor(timeMs / stepMs) * stepMs;
  let endMs = startMs + stepMs;
  // Two hours bound the search, should a zone ever be off by something else.
  while (!isStart(startMs) && timeMs - startMs < 2 * unitMs) startMs -= stepMs;
  while (!isStart(endMs) && endMs - timeMs < 2 * unitMs) endMs += stepMs;
  return { startMs, endMs };
}

function indexOf({ unit, startDay }: Calendar): number {
  return startDay * CALENDAR_UNITS.length + CALENDAR_UNITS.indexOf(unit);
}

function zoneOf(tz: string): Zone {
  let zone = zones.get(tz);
  if (zone !== undefined) return zone;
  const parts = {
    year: 'numeric',
    month: 'numeric',
    day: 'numeric',
    hour: 'numeric',
    minute: 'numeric',
  } as const;
  const format = new Intl.DateTimeFormat('en-US', { timeZone: tz, ...parts });
  if (zones.size === MAX_ZONES) zones.clear();
  zones.set(tz, (zone = { format, periods: new Map() }));
  return zone;
}

/** The local date, as days since 1970-01-01. */
function dayAt(format: Intl.DateTimeFormat, timeMs: number): number {
  const parts = format.formatToParts(timeMs);
  const part = (name: string): number => partOf(parts, name);
  return Date.UTC(part('year'), part('month') - 1, part('day')) / DAY_MS;
}

function partOf(parts: Intl.DateTimeFormatPart[], name: string): number {
  return Number(parts.find(({ type }) => type === name)?.value);
}

/** The first day of the period that holds `day`, and that of the next period. */
function daysAround(unit: DateUnit, startDay: number, day: number): [first: number, next: number] {
  const date = new Date(day * DAY_MS);
  const year = date.getUTCFullYear();
  switch (unit) {
    case 'day':
      return [day, day + 1];
    case 'week': {
      const first = day - ((date.getUTCDay() - startDay + 7) % 7);
      return [first, first + 7];
    }
    case 'month': {
      const startIn = (month: number): number =>
        Math.min(Date.UTC(year, month, startDay), Date.UTC(year, month + 1, 0)) / DAY_MS;
      const month = date.getUTCMonth() - (day < startIn(date.getUTCMonth()) ? 1 : 0);
      return [startIn(month), startIn(month + 1)];
    }
    case 'year':
      return [Date.UTC(year, 0, 1) / DAY_MS, Date.UTC(year + 1, 0, 1) / DAY_MS];
  }
}

/** A search, since the day may have no midnight, or two. No zone is a whole day off UTC. */
function startOfDay(format: Intl.DateTimeFormat, day: number): number {
  let before = ((day - 1) * DAY_MS) / 1000;
  let within = ((day + 1) * DAY_MS) / 1000;
  while (within - before > 1) {
    const middle = Math.floor((before + within) / 2);
    if (dayAt(format, middle * 1000) < day) before = middle;
    else within = middle;
  }
  return within * 1000;
}
