/** Reads durations, sizes and times. */

const MS_PER_UNIT = new Map([
  ['', 1000],
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
  ['d', 86_400_000],
]);

const DURATION = /^(\d{1,20}(?:\.\d{1,20})?)([a-z]{0,2})$/;
const BYTE_SIZE = /^(\d{1,20}(?:\.\d{1,20})?) ?(?:b|([kmgt])i?b?)?$/;

/**
 * Reads `250ms`, `1.5s`, `5m`, `2h`, `7d` or bare seconds as whole milliseconds, or gives
 * `undefined`. A duration above zero never rounds to zero.
 */
export function parseDuration(text: string): number | undefined {
  const match = DURATION.exec(text);
  if (match === null) return undefined;
  const unitMs = MS_PER_UNIT.get(match[2]);
  if (unitMs === undefined) return undefined;
  const exactMs = Number(match[1]) * unitMs;
  return exactMs === 0 ? 0 : safeInteger(Math.max(1, Math.round(exactMs)));
}

/**
 * Reads `512`, `64kb`, `1.5GB` or `256Mi` as whole bytes, or gives `undefined`. Every unit is a
 * power of 1,024.
 */
export function parseByteSize(text: string): number | undefined {
  const match = BYTE_SIZE.exec(text.toLowerCase());
  if (match === null) return undefined;
  const power = match[2] === undefined ? 0 : 'kmgt'.indexOf(match[2]) + 1;
  const bytes = Number(match[1]) * 1024 ** power;
  return safeInteger(power === 0 ? bytes : Math.floor(bytes));
}

function safeInteger(value: number): number | undefined {
  return Number.isSafeInteger(value) ? value : undefined;
}

const TIME =
  /^(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d):(\d\d)(?:\.(\d{1,20}))?(?:z|([+ -])(\d\d):(\d\d))$/i;

/**
 * Reads an RFC 3339 time as milliseconds since 1970, rounded up, or gives `undefined`. A space may
 * stand for the offset's plus sign, since that is what an unescaped one becomes in a query.
 */
export function parseTime(text: string): number | undefined {
  const match = TIME.exec(text);
  if (match === null) return undefined;
  const [, date, minute, second, fraction = '', sign, hours = '0', minutes = '0'] = match;
  const localMs = Date.parse(`${date}T${minute}Z`);
  // Date.parse lets February 30 and 24:00 run over into the next day.
  const exists = !Number.isNaN(localMs) && new Date(localMs).toISOString().startsWith(date);
  // A leap second is 60.
  if (!exists || Number(second) > 60 || Number(hours) > 23 || Number(minutes) > 59)
    return undefined;
  const offsetMs = (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  const ms =
    Number(fraction.slice(0, 3).padEnd(3, '0')) + (/[1-9]/.test(fraction.slice(3)) ? 1 : 0);
  return localMs + Number(second) * 1000 + ms - offsetMs;
}
