/** The config file's keys, as the argument of `startServer`. */
import type { Settings } from './settings.js';

/** As in the file: text with a unit, or a number of seconds or of bytes. */
type Amount = string | number;

export interface LoaderOptions {
  url?: string;
  module?: string;
  headers?: Record<string, string>;
  ttl?: Amount;
  stale?: Amount;
  staleIfError?: Amount;
  notFoundTtl?: Amount;
  timeout?: Amount;
  concurrency?: number;
  queue?: number;
}

export interface SinkOptions {
  kind: 'webhook' | 'statsd' | 'otlp' | 'emf';
  target: string;
  name?: string;
  timeout?: Amount;
  batchSize?: number;
  maxBacklog?: number;
  headers?: Record<string, string>;
  temporality?: 'cumulative' | 'delta';
  monotonic?: boolean;
  onRefusal?: 'drop' | 'keep';
  secret?: string | string[];
  maxSeries?: number;
  logGroup?: string;
  tags?: boolean;
  namespace?: string;
}

export interface RuleOptions {
  name?: string;
  limit: number;
  /** Every rule but a concurrent one needs it. */
  per?: Amount;
  burst?: number;
  window?: 'fixed' | 'concurrent';
  tz?: string;
  startDay?: number;
  /** The percentages of a quota of which webhooks are told. */
  notifyAt?: readonly number[];
}

/** What a plan changes, by the name of the rule. */
export type PlanOptions = Record<
  string,
  Partial<Pick<RuleOptions, 'limit' | 'burst' | 'tz' | 'startDay'>>
>;

export interface PolicyOptions {
  rules: RuleOptions[];
  plans?: Record<string, PlanOptions>;
  key?: 'ip' | `header:${string}`;
  trustedHops?: number;
  shadow?: boolean;
  denyStatus?: number;
}

export type TokenOptions = { name: string; access: 'read' | 'write'; prefix?: string } & (
  { token: string } | { tokenFile: string }
);

type Scalars = Omit<
  Settings,
  'config' | 'loader' | 'limits' | 'tokens' | 'sink' | 'publishRules' | 'store' | 'storeDefaultTtl'
>;

export type ServerOptions = {
  [Key in keyof Scalars]?: NonNullable<Scalars[Key]> extends number ? Amount : Scalars[Key];
} & {
  /** A time such as `2030-01-31T23:59:00Z`, at which the store's clock stands until `advance`. */
  clock?: string;
  store?: string;
  storeDefaultTtl?: Amount;
  loaders?: Record<string, string | LoaderOptions>;
  limits?: Record<string, PolicyOptions>;
  tokens?: TokenOptions[];
  sinks?: (string | SinkOptions)[];
  publishRules?: {
    match: string;
    name?: string;
    labels?: Record<string, string>;
    drop?: boolean;
  }[];
};
