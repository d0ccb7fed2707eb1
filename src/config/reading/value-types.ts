/** The types that a setting can have, and how a value or a section of them is read. */
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { TOKEN_FORM } from '../../runtime/credentials.js';
import { parseByteSize, parseDuration } from '../../text/units.js';
import { quote, quoteName, UsageError } from '../usage-error.js';

export interface ValueType<T> {
  /** Stands for the value in --help. A type without one is a switch: its flag takes no value. */
  placeholder?: string;
  /** Completes "must be ...". */
  expected: string;
  /** A secret is never shown, not even when it is refused. */
  secret?: boolean;
  /** `given` is text, or a list or section of the config file. Gives `undefined` to refuse it. */
  read(given: unknown): T | undefined;
}

/** `origin` names the setting the way the user wrote it. */
export function readAs<T>(type: ValueType<T>, value: unknown, origin: string): T {
  const result = type.read(value);
  if (result !== undefined) return result;
  const shown = typeof value === 'string' && !type.secret ? `, not ${quote(value)}` : '';
  throw new UsageError(`${origin} must be ${type.expected}${shown}`);
}

function scalar<T>(
  description: Omit<ValueType<T>, 'read'>,
  parse: (text: string) => T | undefined,
): ValueType<T> {
  // A secret mounted from a file, or a variable set from a Windows file, ends in a line break.
  return {
    ...description,
    read: (given) => (typeof given === 'string' ? parse(given.trim()) : undefined),
  };
}

function within(value: number | undefined, min: number, max: number): number | undefined {
  return value !== undefined && value >= min && value <= max ? value : undefined;
}

function formatBytes(bytes: number): string {
  const power = [3, 2, 1].find((candidate) => bytes % 1024 ** candidate === 0) ?? 0;
  return `${bytes / 1024 ** power}${['b', 'kb', 'mb', 'gb'][power]}`;
}

export function integer(min: number, max: number): ValueType<number> {
  const expected = `a whole number from ${min} to ${max}`;
  return scalar({ placeholder: 'N', expected }, (text) =>
    /^\d+$/.test(text) ? within(Number(text), min, max) : undefined,
  );
}

export function byteSize(minBytes: number, maxBytes: number): ValueType<number> {
  const expected = `a size from ${formatBytes(minBytes)} to ${formatBytes(maxBytes)}, such as 64mb`;
  return scalar({ placeholder: 'SIZE', expected }, (text) =>
    within(parseByteSize(text), minBytes, maxBytes),
  );
}

export function duration(maxHours: number): ValueType<number> {
  const expected = `a duration above zero and up to ${maxHours}h, such as 500ms or 10s`;
  return scalar({ placeholder: 'DURATION', expected }, (text) =>
    within(parseDuration(text), 1, maxHours * 3_600_000),
  );
}

export function orNone<T>(type: ValueType<T>): ValueType<T | 'none'> {
  const read = (given: unknown): T | 'none' | undefined =>
    typeof given === 'string' && given.trim() === 'none' ? 'none' : type.read(given);
  return { ...type, expected: `none, or ${type.expected}`, read };
}

export function oneOf<T extends string>(placeholder: string, choices: readonly T[]): ValueType<T> {
  return scalar({ placeholder, expected: `one of ${choices.join(', ')}` }, (text) =>
    choices.find((choice) => choice === text.toLowerCase()),
  );
}

export function matching(pattern: RegExp, expected: string): ValueType<string> {
  return scalar({ expected }, (text) => (pattern.test(text) ? text : undefined));
}

export const onOrOff = scalar({ expected: 'true or false' }, (text) => {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
});

/** Expands `~`. No shell does so in a file, in `--flag=~/x`, or in Compose's or systemd's variables. */
function fromHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir());
}

export const filePath = scalar(
  { placeholder: 'FILE', expected: 'the path of a file' },
  (text) => fromHome(text) || undefined,
);

export const folderPath = scalar(
  { placeholder: 'FOLDER', expected: 'the path of a folder' },
  (text) => (text && !text.includes('\0') ? fromHome(text) : undefined),
);

export const hostName = scalar(
  { placeholder: 'ADDRESS', expected: 'an IP address or a host name, without a port' },
  (text) => {
    const host = text.replace(/^\[(.*)\]$/, '$1');
    return isIP(host) !== 0 || /^\w[\w.-]*$/.test(host) ? host : undefined;
  },
);

/** It allows no braces, which would choose the cluster slot, and no wildcards of Redis's patterns. */
export const keyPrefix = {
  ...matching(/^[\w.:/-]{1,64}$/, '1 to 64 ASCII letters, digits or any of _ . : / -'),
  placeholder: 'TEXT',
};

export const bearerToken = scalar(
  { placeholder: 'TOKEN', expected: '1 to 4096 ASCII characters, without spaces', secret: true },
  (text) => (TOKEN_FORM.test(text) ? text : undefined),
);

export const password = scalar(
  { placeholder: 'PASSWORD', expected: 'a password that is not empty', secret: true },
  (text) => text || undefined,
);

export const share = scalar(
  { placeholder: 'SHARE', expected: 'a number above 0 and up to 1, such as 0.8' },
  (text) => (/^\d*\.?\d+$/.test(text) ? within(Number(text), Number.MIN_VALUE, 1) : undefined),
);

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t -~]*$/;
/** These describe the connection or a body, which are the HTTP client's business. */
const RESERVED_HEADER =
  /^(connection|content-length|expect|keep-alive|transfer-encoding|upgrade)$/i;

export const headers: ValueType<Record<string, string>> = {
  expected: 'header names, each with one line of ASCII, and none about the connection or a body',
  secret: true,
  read(given) {
    if (!isSection(given)) return undefined;
    const pairs: [string, string][] = [];
    for (const [name, value] of Object.entries(given)) {
      if (!HEADER_NAME.test(name) || RESERVED_HEADER.test(name)) return undefined;
      if (typeof value !== 'string' || !HEADER_VALUE.test(value.trim())) return undefined;
      pairs.push([name.toLowerCase(), value.trim()]);
    }
    return Object.fromEntries(pairs);
  },
};

type Types = Record<string, ValueType<unknown>>;
export type Section<T extends Types> = { [K in keyof T]?: ReturnType<T[K]['read']> };

export function isSection(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/**
 * Reads a nested part of the config file, which may hold only the keys of `types`. A value that is
 * not a section reads as an empty one, so that the caller reports the key that is missing.
 */
export function readSection<T extends Types>(
  types: T,
  section: unknown,
  place: string,
): Section<T> {
  const settings: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(isSection(section) ? section : {})) {
    if (!Object.hasOwn(types, key)) {
      const known = Object.keys(types).join(', ');
      throw new UsageError(`${place}: unknown key ${quoteName(key)}; use ${known}`);
    }
    if (value !== null) settings[key] = readAs(types[key], value, `${place}: ${key}`);
  }
  return settings as Section<T>;
}
