/** The loaders, from `--loader` and the `loaders` section of the config file. */
import { resolve } from 'node:path';
import { type LoaderConfig, LoaderSetupError } from '../spaces/cache/memo/loader-config.js';
import { UrlTemplate } from '../spaces/cache/memo/loader-config.js';
import { MAX_DURATION_MS } from '../store/bounds.js';
import { parseDuration } from '../text/units.js';
import type { Given } from './reading/sources.js';
import { duration, filePath, headers, integer } from './reading/value-types.js';
import { isSection, readSection, type Section, type ValueType } from './reading/value-types.js';
import { asUsageError, quote, UsageError } from './usage-error.js';

const MAX_LOADERS = 256;
const NAME = /^[A-Za-z0-9][\w.-]{0,63}$/;
/** White space separates loaders. A URL may hold commas, so one counts only before `NAME=http`. */
const SEPARATOR = /,?\s+|,(?=[\w.-]+=https?:\/\/)/;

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

interface Declared {
  settings: Section<typeof TYPES>;
  place: string;
}

/**
 * Gathers the loaders of the file, the variable and the flags. Where a name comes again, the later
 * URL wins and the other settings stay. Modules are found from `folder`.
 */
export function resolveLoaders(given: Given[], folder: string): LoaderConfig[] | undefined {
  const byName = new Map<string, Declared>();
  for (const { value, origin } of given.filter(({ key }) => key === 'loader')) {
    for (const [name, section] of sectionsOf(value, origin)) {
      if (!NAME.test(name)) {
        throw new UsageError(
          `${origin}: a name is 1 to 64 letters, digits, _, . or -, and starts with a letter or digit`,
        );
      }
      const place = `${origin} ${quote(name)}`;
      // A loader may be given by its URL alone.
      const later = readSection(TYPES, isSection(section) ? section : { url: section }, place);
      const earlier = byName.get(name)?.settings;
      const kept = later.url === undefined ? earlier : { ...earlier, module: undefined };
      byName.set(name, { settings: { ...kept, ...later }, place });
    }
  }
  if (byName.size > MAX_LOADERS) throw new UsageError(`at most ${MAX_LOADERS} loaders are allowed`);
  if (byName.size === 0) return undefined;
  return [...byName].map(([name, declared]) => configOf(name, declared, folder));
}

function sectionsOf(value: unknown, origin: string): [string, unknown][] {
  if (isSection(value)) return Object.entries(value);
  const pairs = [value]
    .flat()
    .flatMap((item) => (typeof item === 'string' ? item.trim().split(SEPARATOR) : ['']));
  return pairs.map((pair) => {
    const match = /^([^=:]*)=(.*)$/.exec(pair);
    if (match) return [match[1], match[2]];
    throw new UsageError(`${origin} must be NAME=URL, such as users=http://api/users/{key}`);
  });
}

function configOf(name: string, declared: Declared, folder: string): LoaderConfig {
  const { ttl = 60_000, stale = 0, staleIfError = 0, notFoundTtl = 0 } = declared.settings;
  const { timeout = 10_000, concurrency = 64, queue = 1024 } = declared.settings;
  return {
    name,
    source: sourceOf(declared, folder),
    ttlMs: ttl === 'none' ? undefined : ttl,
    staleMs: stale,
    staleIfErrorMs: staleIfError,
    notFoundTtlMs: notFoundTtl,
    timeoutMs: timeout,
    concurrency,
    queue,
  };
}

function sourceOf({ settings, place }: Declared, folder: string): LoaderConfig['source'] {
  const { url, module, headers } = settings;
  if (module !== undefined && url === undefined) {
    if (headers) throw new UsageError(`${place}: headers go with a url, not with a module`);
    return { kind: 'module', path: resolve(folder, module) };
  }
  if (url === undefined || module !== undefined) {
    throw new UsageError(`${place} needs either a url or a module`);
  }
  asUsageError(LoaderSetupError, `${place}: the URL`, () => new UrlTemplate(url));
  return { kind: 'http', url, headers: headers ?? {} };
}
