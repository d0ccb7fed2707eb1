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
