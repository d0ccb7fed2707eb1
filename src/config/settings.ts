/**
 * The settings of the service: their declarations (here), reading them from flags, variables and
 * the config file (`reading/`), and checking them and filling in defaults (`serve-options.ts`).
 */
import { LOG_LEVELS } from '../runtime/log/logging.js';
import {
  MAX_MEMORY_BYTES,
  MAX_VALUE_BYTES,
  MAX_WORKERS,
  MIN_MEMORY_BYTES,
} from '../store/bounds.js';
import { DURABILITY_MODES } from '../store/durability.js';
import {
  bearerToken,
  byteSize,
  duration,
  filePath,
  folderPath,
  hostName,
  integer,
  keyPrefix,
  oneOf,
  onOrOff,
  orNone,
  password,
  share,
  type ValueType,
} from './reading/value-types.js';
import { storeUrl } from './store/store-url.js';

export interface Setting<T = unknown> {
  type: ValueType<T>;
  help: string;
  /** The default, as a user would write it. */
  default?: string;
  /** Describes a default that depends on the machine. */
  defaultHelp?: string;
  /** A switch whose flag is `--no-…`. Its variable and its key are not negated. */
  isOnByDefault?: boolean;
  notInFile?: boolean;
  onlyInFile?: boolean;
  /** A second name for its key in the config file. */
  fileAlias?: string;
  /** Values of the variable that other software sets, and that are not meant for us. */
  ignoredVariable?: RegExp;
}

/** Every setting of `serve`, by its config-file key. Flags, variables and --help come from here. */
export const SETTINGS = {
  config: { type: filePath, help: 'YAML or JSON file of settings', notInFile: true },
  host: { type: hostName, help: 'address to listen on', default: '127.0.0.1' },
  port: {
    type: integer(0, 65_535),
    help: 'port to listen on; 0 takes any free one',
    default: '7070',
    // Kubernetes sets this in every pod near a Service that is named tallycache.
    ignoredVariable: /^tcp:\/\//,
  },
  workers: {
    type: integer(1, MAX_WORKERS),
    help: 'threads that serve requests',
    defaultHelp: 'the usable CPUs',
  },
  store: {
    type: storeUrl,
    help: 'embedded, or a redis://, redis-sentinel:// or redis-cluster:// URL',
    default: 'embedded',
  },
  storePrefix: { type: keyPrefix, help: 'start of every key in Redis', default: 'tallycache:' },
  storeDefaultTtl: {
    type: orNone(duration(365 * 24)),
    help: 'expiry of entries in Redis that get no ttl',
    default: '24h',
  },
  storeTimeout: { type: duration(1), help: 'longest wait for an answer from Redis', default: '2s' },
  storeWaitReplicas: {
    type: integer(0, 16),
    help: 'replicas that must confirm a write',
    default: '0',
  },
  storeWaitSync: { type: onOrOff, help: 'acknowledge a write once Redis has it on disk' },
  storeCacheShare: {
    type: share,
    help: "share of Redis's maxmemory past which entries are evicted",
    default: '0.8',
  },
  storeSentinelPassword: {
    type: password,
    help: "the Sentinels' password, if it is not the master's",
  },
  storeAllowEviction: { type: onOrOff, help: 'accept a Redis that could evict counters' },
  storeCa: { type: filePath, help: "PEM file of authorities for Redis's certificate" },
  storeCert: { type: filePath, help: 'PEM client certificate to show to Redis' },
  storeKey: { type: filePath, help: "PEM file of that certificate's private key" },
  memory: {
    type: byteSize(MIN_MEMORY_BYTES, MAX_MEMORY_BYTES),
    help: 'heap for all keys and values',
    defaultHelp: '256mb, less in a small container',
  },
  maxEntries: { type: integer(1, 2 ** 31 - 1), help: 'most entries that the cache keeps' },
  maxValue: { type: byteSize(1, MAX_VALUE_BYTES), help: 'largest cache value', default: '8mb' },
  maxConnections: {
    type: integer(1, 1_000_000),
    help: 'most open connections',
    defaultHelp: '10000, less under tight limits',
  },
  bodyMemory: {
    type: byteSize(2 ** 20, 64 * 2 ** 30),
    help: 'room for large bodies in flight',
    defaultHelp: '128mb, less in a small container',
  },
  idempotencyTtl: {
    type: duration(7 * 24),
    help: 'how long an idempotency key or an idle session is remembered',
    default: '2m',
  },
  dataDir: { type: folderPath, help: 'folder that keeps the data across restarts' },
  durability: {
    type: oneOf('MODE', DURABILITY_MODES),
    help: 'a crash loses nothing (sync), a second (async) or all since the last save (periodic)',
    default: 'sync',
  },
  saveInterval: { type: duration(24), help: 'time between saves to --data-dir', default: '60s' },
  saveOnStop: {
    type: onOrOff,
    help: 'keep the write log at a stop, and write no save',
    isOnByDefault: true,
  },
  loader: {
    // Every mention counts, not just the last, so loaders.ts reads them.
    type: { placeholder: 'NAME=URL', expected: 'NAME=URL', read: (given) => given },
    help: 'load missing entries from a URL that holds {key}; repeatable',
    fileAlias: 'loaders',
  },
  limits: {
    type: { expected: 'policies, each under its name', read: (given) => given },
    help: 'named rate limits and quotas',
    onlyInFile: true,
  },
  sink: {
    // As with loaders, every mention counts: sinks.ts reads them.
    type: { placeholder: 'KIND=TARGET', expected: 'KIND=TARGET', read: (given) => given },
    help: 'push increments to a webhook, statsd, otlp or emf; repeatable',
    fileAlias: 'sinks',
  },
  publishInterval: { type: duration(24), help: 'time between publications', default: '10s' },
  maxSeries: {
    type: integer(0, 100_000),
    help: 'most counters shown on /metrics',
    default: '10000',
  },
  publishRules: {
    type: { expected: 'a list of rules', read: (given) => given },
    help: 'which counters are published, and under what names',
    onlyInFile: true,
  },
  token: { type: bearerToken, help: 'bearer token that requests must carry' },
  tokenFile: { type: filePath, help: 'file that holds that token; SIGHUP reads it again' },
  readToken: { type: bearerToken, help: 'second token, which allows only reads' },
  readTokenFile: { type: filePath, help: 'file that holds the second token' },
  tokens: {
    type: { expected: 'a list of tokens', secret: true, read: (given) => given },
    help: 'further tokens, each perhaps for one prefix of keys',
    onlyInFile: true,
  },
  tlsCert: { type: filePath, help: 'PEM certificate with its chain, to serve HTTPS only' },
  tlsKey: { type: filePath, help: "PEM file of that certificate's private key" },
  allowAnonymous: { type: onOrOff, help: 'serve beyond loopback without a token' },
  logLevel: { type: oneOf('LEVEL', LOG_LEVELS), help: LOG_LEVELS.join(', '), default: 'info' },
  shutdownTimeout: {
    type: duration(24),
    help: 'time for requests to finish, and again for sinks',
    default: '5s',
  },
  fastLane: { type: onOrOff, help: 'serve every request through Fastify', isOnByDefault: true },
  portable: { type: onOrOff, help: 'serve on Linux as on macOS and Windows' },
  faultInjection: { type: onOrOff, help: 'let requests kill workers, for tests' },
} satisfies Record<string, Setting>;

type Table = typeof SETTINGS;
export type SettingKey = keyof Table;

export type Settings = {
  [K in SettingKey]: Table[K] extends { default: string }
    ? NonNullable<ReturnType<Table[K]['type']['read']>>
    : ReturnType<Table[K]['type']['read']>;
};

export const SETTING_ENTRIES = Object.entries(SETTINGS) as [SettingKey, Setting][];

/** The settings that are also flags and variables. */
export const FLAG_ENTRIES = SETTING_ENTRIES.filter(([, setting]) => !setting.onlyInFile);

export function flagOf(key: SettingKey): string {
  const { isOnByDefault }: Setting = SETTINGS[key];
  return `--${isOnByDefault ? 'no-' : ''}${key.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
}

export function variableOf(key: SettingKey): string {
  return `TALLYCACHE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}
