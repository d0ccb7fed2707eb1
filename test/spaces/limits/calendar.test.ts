import { expect, test } from 'vitest';
import { isTimeZone, periodAt } from '../../../src/spaces/limits/calendar.js';
import { seeded } from '../../support/seeded.js';

const HOUR_MS = 3_600_000;

function around(time, unit, tz = 'UTC', startDay = 1) {
  const { startMs, endMs } = periodAt({ unit, tz, startDay }, Date.parse(time));
  return [startMs, endMs];
}

test.for([
  ['America/New_York', '2026-03-08T00:00-05:00', 23],
  ['America/New_York', '2026-11-01T00:00-04:00', 25],
  ['Australia/Lord_Howe', '2026-10-04T00:00+10:30', 23.5],
  ['America/Santiago', '2026-09-06T01:00-03:00', 23],
  // Its first hour comes twice.
  ['America/Havana', '2026-11-01T00:00-04:00', 25],
  // The next date was left out.
  ['Pacific/Apia', '2011-12-29T00:00-10:00', 24],
  ['Pacific/Kiritimati', '2026-01-01T00:00+14:00', 24],
])('in %s the day that begins at %s has %d hours', ([tz, start, hours]) => {
  const [startMs, endMs] = [Date.parse(start), Date.parse(start) + hours * HOUR_MS];
  const calendar = { unit: 'day', tz, startDay: 1 };
  expect(periodAt(calendar, endMs - 1)).toEqual({ startMs, endMs });
  expect(periodAt(calendar, startMs - 1).endMs).toBe(startMs);
  expect(periodAt(calendar, endMs).startMs).toBe(endMs);
});

test.for([
  ['2026-12-20T23:59Z', 'week', 1, '2026-12-14', '2026-12-21'],
  ['2026-12-20T00:00Z', 'week', 7, '2026-12-20', '2026-12-27'],
  ['2026-12-20T00:00Z', 'month', 1, '2026-12-01', '2027-01-01'],
  ['2027-01-14T00:00Z', 'month', 15, '2026-12-15', '2027-01-15'],
  ['2027-02-27T00:00Z', 'month', 31, '2027-01-31', '2027-02-28'],
  ['2027-02-28T00:00Z', 'month', 31, '2027-02-28', '2027-03-31'],
  ['2028-02-28T00:00Z', 'month', 30, '2028-01-30', '2028-02-29'],
  ['2028-12-31T23:59Z', 'year', 1, '2028-01-01', '2029-01-01'],
])('%s is in the %s (from day %i) from %s to %s', ([time, unit, startDay, start, end]) => {
  expect(around(time, unit, 'UTC', startDay)).toEqual([Date.parse(start), Date.parse(end)]);
});

test('a month begins at local midnight, whatever the offset is then', () => {
  expect(around('2026-10-15T00:00Z', 'month', 'Europe/Berlin')).toEqual(
    ['2026-10-01T00:00+02:00', '2026-11-01T00:00+01:00'].map(Date.parse),
  );
});

test(
  'in any zone, periods hold their time and follow each other without a gap',
  seeded(({ pick, below }) => {
    const zones = Intl.supportedValuesOf('timeZone');
    for (let round = 0; round < 100; round++) {
      const unit = pick(['day', 'week', 'month', 'year']);
      const calendar = { unit, tz: pick(zones), startDay: 1 + below(unit === 'month' ? 31 : 7) };
      const timeMs = Date.UTC(2026, 0) + below(2 ** 29) * 1000;
      const { startMs, endMs } = periodAt(calendar, timeMs);
      expect(startMs <= timeMs && timeMs < endMs).toBe(true);
      expect(periodAt(calendar, endMs).startMs).toBe(endMs);
    }
  }),
);

test('only the name of a zone is a zone', () => {
  expect(['UTC', 'europe/berlin', 'Etc/GMT+5'].every(isTimeZone)).toBe(true);
  expect(['', 'Mars/Olympus', '+01:00', 'Europe/Berlin '].some(isTimeZone)).toBe(false);
});

test.each([
  ['minute', 'Europe/Berlin', '2030-01-31T23:59:30Z', '23:59', '00:00'],
  ['hour', 'UTC', '2030-01-31T10:59:59.999Z', '10:00', '11:00'],
  ['hour', 'Asia/Kathmandu', '2030-01-31T10:14:00Z', '09:15', '10:15'],
  // The clock goes from 02:00 to 02:30, and from 02:00 back to 01:30.
  ['hour', 'Australia/Lord_Howe', '2030-10-05T15:40:00Z', '14:30', '16:00'],
  ['hour', 'Australia/Lord_Howe', '2030-04-06T15:10:00Z', '14:00', '15:30'],
])('the %s in %s at %s follows the clock', (unit, tz, time, start, end) => {
  const { startMs, endMs } = periodAt({ unit, tz, startDay: 1 }, Date.parse(time));
  const utc = (ms) => new Date(ms).toISOString().slice(11, 16);
  expect([utc(startMs), utc(endMs)]).toEqual([start, end]);
});
