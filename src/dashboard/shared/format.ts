const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const ROUGH = new Intl.NumberFormat('en', { maximumSignificantDigits: 2 });
const TENTHS = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });

const DATE_TIME = new Intl.DateTimeFormat('en-GB', {
  day: 'numeric',
  month: 'short',
  year: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  second: '2-digit',
  timeZoneName: 'short',
});

const FIRST_BUCKET_MS = 0.1;

export const NOTHING = '–';

export function whole(value: number | bigint): string {
  return WHOLE.format(value);
}

export function short(value: number): string {
  return SHORT.format(value);
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${whole(count)} ${count === 1 ? one : many}`;
}

export function perSecond(rate: number): string {
  return `${short(rate)}/s`;
}

export function percent(share: number): string {
  return `${TENTHS.format(100 * share)}%`;
}

export function millis(ms: number): string {
  return ms < 1000 ? `${ROUGH.format(ms)} ms` : `${ROUGH.format(ms / 1000)} s`;
}

/** For an estimate from a histogram. Nothing is known of the spread within its first bucket. */
export function latency(ms: number): string {
  return ms <= FIRST_BUCKET_MS ? `≤ ${millis(FIRST_BUCKET_MS)}` : millis(ms);
}

export function bytes(count: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 3);
  return `${TENTHS.format(count / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}

export function span(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds}\u00a0s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${whole(Math.floor(seconds / 86_400))} days`;
}

/** In the browser's time zone, which it names. A whole minute has no seconds. */
export function dateTime(unixMs: number): string {
  return DATE_TIME.format(1000 * Math.round(unixMs / 1000)).replace(/(:\d\d):00\b/, '$1');
}

export function timeLeft(ttlMs: string | null): string {
  return ttlMs === null ? NOTHING : span(Number(ttlMs));
}
