import { resolve } from 'node:path';
import { unescape } from 'node:querystring';
import type { SinkConfig } from '../../publish/config.js';
import {
  duration,
  folderPath,
  headers,
  integer,
  matching,
  oneOf,
  onOrOff,
  readAs,
  readSection,
  type Section,
  type ValueType,
} from '../reading/value-types.js';
import { UsageError } from '../usage-error.js';

const kindType = oneOf('KIND', ['webhook', 'statsd', 'otlp', 'emf']);

const COMMON = {
  kind: kindType,
  target: { ...folderPath, expected: 'a URL, a path or stdout', secret: true },
  name: matching(/^[A-Za-z0-9][\w.-]{0,63}$/, '1 to 64 letters, digits, _, . or -'),
  timeout: duration(1),
  batchSize: integer(1, 100_000),
  maxBacklog: integer(0, 10_000_000),
};

const onRefusal = oneOf('KIND', ['drop', 'keep']);

/** At least 16 bytes. */
const SECRET = /^(?:whsec_)?([A-Za-z0-9+/]{22,342}={0,2})$/;
const MAX_SECRETS = 4;

const secret: ValueType<string[]> = {
  expected: `whsec_ and 32 random bytes in Base64, as from "openssl rand -base64 32", or a list of up to ${MAX_SECRETS} such`,
  secret: true,
  read(given) {
    const all = [given]
      .flat()
      .map((it) => (typeof it === 'string' ? SECRET.exec(it.trim())?.[1] : undefined));
    const isValid = all.length >= 1 && all.length <= MAX_SECRETS;
    return isValid && all.every((it) => it !== undefined) ? all : undefined;
  },
};

const BY_KIND = {
  webhook: { headers, onRefusal, secret },
  otlp: {
    headers,
    onRefusal,
    temporality: oneOf('KIND', ['cumulative', 'delta']),
    monotonic: onOrOff,
  },
  statsd: { tags: onOrOff },
  emf: {
    maxSeries: integer(0, 1_000_000),
    logGroup: matching(/^[\w.#/-]{1,512}$/, '1 to 512 letters, digits or ._-/#'),
    namespace: matching(
      /^(?!AWS\/)[\w.#:/-]{1,255}$/,
      '1 to 255 letters, digits or ._-/#:, outside AWS/',
    ),
  },
};

type Kinds = typeof BY_KIND;
export type SinkSettings = Section<
  typeof COMMON & Kinds['webhook'] & Kinds['otlp'] & Kinds['statsd'] & Kinds['emf']
> &
  Pick<SinkConfig, 'kind' | 'target'>;

/** A relative path starts from `folder`. No message shows a target, which may hold a credential. */
export function readSinkSettings(
  section: Record<string, unknown>,
  place: string,
  folder: string,
): SinkSettings {
  const kind = readAs({ ...kindType, secret: true }, section.kind, `${place}: the kind`);
  const settings = readSection({ ...COMMON, ...BY_KIND[kind] }, section, place);
  const { target } = settings;
  if (target === undefined) throw new UsageError(`${place} needs a target`);
  if (kind === 'emf') return { ...settings, kind, target: emfTarget(target, place, folder) };
  if (kind === 'statsd') {
    const address = addressIn(target, 'udp');
    if (address) return { ...settings, kind, target: address };
    throw new UsageError(`${place}: the target of statsd must be udp://HOST:PORT`);
  }

  const url = URL.canParse(target) ? new URL(target) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new UsageError(`${place}: the target of ${kind} must be an http:// or https:// URL`);
  }
  if (kind === 'otlp' && url.pathname === '/') url.pathname = '/v1/metrics';
  const http: SinkSettings = { ...settings, kind, target: url.origin + url.pathname + url.search };
  if (url.username || url.password) {
    const pair = Buffer.from(unescape(`${url.username}:${url.password}`));
    http.headers = { authorization: `Basic ${pair.toString('base64')}`, ...http.headers };
  }
  return http;
}

function emfTarget(target: string, place: string, folder: string): string {
  // A second writer of standard output would tear the log's lines.
  if (['stdout', '/dev/stdout', '-'].includes(target)) return 'stdout';
  if (!target.includes('://')) return resolve(folder, target);
  const address = addressIn(target, 'tcp');
  if (address) return address;
  throw new UsageError(
    `${place}: the target of emf must be stdout or the path of a file, or tcp://HOST:PORT`,
  );
}

function addressIn(target: string, scheme: string): string | undefined {
  const url = URL.canParse(target) ? new URL(target) : undefined;
  const plain = `${scheme}://${url?.host}`;
  return url && Number(url.port) > 0 && url.href.replace(/\/$/, '') === plain ? plain : undefined;
}
