import { MAX_DURATION_MS } from '../../store/bounds.js';
import { parseDuration } from '../../text/units.js';
import { isSection, readSection, type Section } from '../reading/section.js';
import { duration, filePath, integer, type ValueType } from '../reading/value-types.js';

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t -~]*$/;
/** These describe the connection or a body, which are the HTTP client's business. */
const RESERVED_HEADER =
  /^(connection|content-length|expect|keep-alive|transfer-encoding|upgrade)$/i;

const period: ValueType<number> = {
  expected: 'a duration such as 0, 30s or 2h',
  read(given) {
    const ms = typeof given === 'string' ? parseDuration(given.trim()) : undefined;
    return ms !== undefined && ms <= MAX_DURATION_MS ? ms : undefined;
  },
};

const ttl: ValueType<number | 'none'> = {
  expected: 'none, or a duration above zero such as 30s or 2h',
  read: (given) => (given === 'none' ? given : period.read(given) || undefined),
};

const url: ValueType<string> = { ...filePath, expected: 'a URL that holds {key}', secret: true };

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

const TYPES = {
  url,
  module: filePath,
  headers,
  ttl,
  stale: period,
  staleIfError: period,
  notFoundTtl: period,
  timeout: duration(1),
  concurrency: integer(1, 4096),
  queue: integer(0, 65_536),
};

export type LoaderSettings = Section<typeof TYPES>;

/** `section` is one loader's settings, or just its URL. */
export function readLoaderSettings(section: unknown, place: string): LoaderSettings {
  return readSection(TYPES, isSection(section) ? section : { url: section }, place);
}
