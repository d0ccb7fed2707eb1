import { opJson } from './batching/op-json.js';
import { type Reader, rejectingOnThrow } from './batching/operation.js';
import { ConnectionError, invalid, ServiceError, TallycacheError } from './errors.js';
import { jsonOf } from './http/replies.js';
import type { Call } from './http/transport.js';
import {
  duration,
  holdQuery,
  idempotencyHeaders,
  keyPath,
  narrow,
  type Query,
} from './http/wire.js';
import { KeySpace } from './key-space.js';
import { deleteCheck, optionsCheck } from './options.js';
import type { CallOptions, Duration, Holding, Integer, OnceOptions, Ttl } from './types.js';

/** `Whole` is the type of a rule's numbers. The default is `number`, and calls take bigints too. */
export interface LimitRule<Whole extends Integer = number> {
  /** 0 refuses everything. */
  limit: Whole;
  /** A duration makes a token bucket, and a unit of the calendar a quota. */
  per: Duration | 'minute' | 'hour' | 'day' | 'week' | 'month' | 'year';
  /** What the bucket holds. The default is `limit`. */
  burst?: Whole;
  /** In place of a bucket, a window that the first take opens. */
  window?: 'fixed';
  /** A quota's IANA time zone. The default is UTC. */
  tz?: string;
  /** The day on which a quota's week (1 is Monday) or month begins. */
  startDay?: Whole;
}

/** Allows `limit` open holds at once, whatever their cost. */
export interface ConcurrentRule<Whole extends Integer = number> {
  limit: Whole;
  window: 'concurrent';
}

/** A rule, or the name of a policy in the service's config file. */
export type LimitTerms<Whole extends Integer = number> =
  LimitRule<Whole> | ConcurrentRule<Whole> | { policy: string };

export type LimitCharge<Whole extends Integer = number> = LimitTerms<Whole> & {
  /** The default is 1. A negative cost is a refund. */
  cost?: Whole;
  /** Charges even past the limit. */
  force?: boolean;
};

/** Changes to the rules of a policy, each under its rule's name. */
export type RuleChanges<Whole extends Integer = number> = Record<
  string,
  Partial<Pick<LimitRule<Whole>, 'limit' | 'burst' | 'tz' | 'startDay'>>
>;

/** What applies to one key: the policy, then `plan`, then `rules`. */
export interface PlanSettings<Whole extends Integer = number> {
  policy: string;
  plan?: string;
  rules?: RuleChanges<Whole>;
  /** After this long the key returns to the policy. The default is never. */
  ttl?: Ttl;
}

export interface ConfiguredLimits {
  policy: string;
  plan: string | null;
  /** The rules that now apply to the key. */
  rules: ((LimitRule | ConcurrentRule) & { name: string; notifyAt?: number[] })[];
  ttlMs: number | null;
}

export interface OutageOptions extends CallOptions {
  /** What it means if the service gives no verdict within `timeoutMs`. The default is `throw`. */
  onError?: 'allow' | 'deny' | 'throw';
}

export interface LimitResult {
  allowed: boolean;
  limit: number;
  used: number;
  remaining: number;
  /** The time until all is available again. */
  resetMs: number;
  /** If it is not allowed: the time until this cost would pass. A limit of 0 names none. */
  retryAfterMs?: number;
  /** The sum of the open holds, while there are any. `used` leaves it out, and `remaining` counts it. */
  held?: number;
  /** Of the hold that the take opened or renewed. */
  holdId?: string;
  /** The service gave no verdict. `allowed` is what `onError` says, and the figures are stand-ins. */
  error?: TallycacheError;
}

export interface ListedLimits {
  key: string;
  limits: (Pick<LimitRule, 'limit' | 'per' | 'burst' | 'window'> &
    Pick<LimitResult, 'used' | 'remaining' | 'resetMs' | 'held'> & {
      policy?: string;
      rule?: string;
    })[];
  held?: number;
  holdCount?: number;
  /** The 32 open holds that run out first. */
  holds?: { id: string; cost: number; ttlMs: number; policy?: string }[];
  plans?: { policy: string; plan?: string; rules?: RuleChanges; ttlMs: number | null }[];
}

const RETRY_AFTER_OUTAGE_MS = 1000;

const VERDICT: Reader<LimitResult> = {
  ofAnswer: (answer) => verdictOf(jsonOf(answer)),
  ofResult: verdictOf,
  ofRateLimit: verdictOf,
};

const DONE: Reader<void> = { ofAnswer() {}, ofResult() {} };

const RULE_OPTIONS = ['limit', 'per', 'burst', 'window', 'tz', 'startDay', 'policy'];
const OPTIONS = [...RULE_OPTIONS, 'cost', 'force', 'onError', 'idempotencyKey'];
const checkOptions = optionsCheck(...OPTIONS, 'hold', 'holdId', 'settle');
const checkConfigure = optionsCheck('policy', 'plan', 'rules', 'ttl', 'idempotencyKey');
const checkReset = deleteCheck(...OPTIONS);

const METHODS = { 'limit.take': 'POST', 'limit.peek': 'GET', 'limit.reset': 'DELETE' } as const;

type AnyOptions = Partial<
  Omit<LimitRule<Integer>, 'window'> & { window: string; policy: string; cost: Integer }
> &
  Holding &
  OutageOptions &
  OnceOptions;

export class Limits extends KeySpace<ListedLimits> {
  protected readonly route = 'limits';

  /** The time-out of a call that gives none. */
  get timeoutMs(): number {
    return this.transport.timeoutMs;
  }

  /** A refusal is a result, not an error. Here `timeoutMs` covers the whole call, retries included. */
  take(
    key: string,
    options: LimitCharge<Integer> & Holding & OutageOptions & OnceOptions,
  ): Promise<LimitResult> {
    return this.ask('limit.take', key, options);
  }

  /** Says what a take would find, and changes nothing. */
  peek(key: string, options: LimitCharge<Integer> & OutageOptions): Promise<LimitResult> {
    return this.ask('limit.peek', key, options);
  }

  /**
   * Forgets what the key has used. With `policy`, it forgets the usage under that policy. With a
   * rule, it forgets the usage under that rule. With neither, it forgets all usage that belongs to
   * no policy.
   */
  async reset(
    key: string,
    options: Partial<LimitTerms<Integer>> & OnceOptions = {},
  ): Promise<void> {
    checkReset(options);
    return this.run('limit.reset', key, options, DONE);
  }

  /** Replaces all that was set for the key under `policy`. Its usage is kept. */
  async configure(
    key: string,
    options: PlanSettings<Integer> & OnceOptions,
  ): Promise<ConfiguredLimits> {
    checkConfigure(options);
    // Unknown names go to the service, which refuses them. To ignore one would take the key's plan away.
    const { idempotencyKey, signal, timeoutMs, outageMs, ...settings } = options;
    const isKeyed = idempotencyKey !== undefined && idempotencyKey !== false;
    const call: Call = {
      method: 'PUT',
      path: keyPath('limits', key),
      headers: {
        ...(isKeyed && idempotencyHeaders(idempotencyKey)),
        'content-type': 'application/json',
      },
      body: JSON.stringify(planFields(settings)),
      safety: isKeyed ? 'keyed' : idempotencyKey === false ? 'none' : 'session',
    };
    return this.transport.json(call, { signal, timeoutMs, outageMs });
  }

  private ask(op: keyof typeof METHODS, key: string, options: AnyOptions): Promise<LimitResult> {
    return rejectingOnThrow(() => {
      checkOptions(options);
      const { onError = 'throw' } = options;
      if (onError === 'throw') return this.run(op, key, options, VERDICT);
      if (onError !== 'allow' && onError !== 'deny')
        throw invalid('onError', 'allow, deny or throw');
      return this.askOrAssume(op, key, options, onError);
    });
  }

  private async askOrAssume(
    op: keyof typeof METHODS,
    key: string,
    options: AnyOptions,
    onError: 'allow' | 'deny',
  ): Promise<LimitResult> {
    try {
      return await this.run(op, key, options, VERDICT);
    } catch (error) {
      if (!isOutage(error) || options.signal?.aborted) throw error;
      // A retry was refused. Whether the lost attempt was charged is unknown, but the limit is used up.
      if (error.cause instanceof ServiceError && error.cause.code === 'rate_limited')
        return { ...verdictOf(error.cause.problem), error };
      const limit = Number(options.limit ?? 0);
      if (onError === 'allow')
        return { allowed: true, limit, used: 0, remaining: limit, resetMs: 0, error };
      const waitMs = RETRY_AFTER_OUTAGE_MS;
      return {
        allowed: false,
        limit,
        used: 0,
        remaining: 0,
        resetMs: waitMs,
        retryAfterMs: waitMs,
        error,
      };
    }
  }

  private run<T>(
    op: keyof typeof METHODS,
    key: string,
    options: AnyOptions,
    reader: Reader<T>,
  ): Promise<T> {
    const query = limitQuery(options);
    const holding = op === 'limit.take' ? holdQuery(options) : undefined;
    if (holding) Object.assign(query, holding);
    const idempotencyKey = op === 'limit.peek' ? undefined : options.idempotencyKey;
    const isKeyed = idempotencyKey !== undefined && idempotencyKey !== false;
    const headers = isKeyed ? idempotencyHeaders(idempotencyKey) : undefined;
    const alone = (): Call => ({
      method: METHODS[op],
      path: keyPath('limits', key),
      query,
      headers,
    });
    if (isKeyed) {
      // In a batch a reset cannot have an idempotency key, so it goes alone.
      const json = op === 'limit.take' ? opJson(op, key, { ...query, idempotencyKey }) : undefined;
      return this.batcher.run({ safety: 'keyed', json, alone, reader }, options, true);
    }
    const safety = op === 'limit.peek' ? 'read' : idempotencyKey === false ? 'none' : 'session';
    return this.batcher.run({ safety, json: opJson(op, key, query), alone, reader }, options, true);
  }
}

export function limitQuery(options: AnyOptions): Query {
  const { limit, burst, window, tz, startDay, policy, cost, force } = options;
  return {
    limit: wholeNumber(limit, 'limit'),
    per: duration(options.per, 'per'),
    burst: wholeNumber(burst, 'burst'),
    window,
    tz,
    startDay: wholeNumber(startDay, 'startDay'),
    policy,
    cost: wholeNumber(cost, 'cost'),
    force,
  };
}

/** JSON would turn NaN into null. */
function wholeNumber(given: Integer | undefined, name: string): number | undefined {
  const value = narrow(given);
  if (value === undefined || Number.isSafeInteger(value)) return value;
  throw invalid(name, 'a whole number below 2^53');
}

export function planFields(settings: PlanSettings<Integer>): object {
  duration(settings.ttl, 'ttl');
  const exact = (name: string, field: unknown): unknown => {
    const value = narrow(field);
    if (typeof value !== 'number' || Number.isSafeInteger(value)) return value;
    throw invalid(name, 'a whole number below 2^53');
  };
  return JSON.parse(JSON.stringify(settings, exact)) as object;
}

function verdictOf(fields: object): LimitResult {
  const { allowed, limit, used, remaining, resetMs, retryAfterMs, held, holdId } =
    fields as LimitResult;
  if (typeof allowed !== 'boolean') {
    throw new ConnectionError(
      'unexpected_reply',
      'The reply is not from tallycache; check the URL.',
    );
  }
  const verdict: LimitResult = { allowed, limit, used, remaining, resetMs };
  if (!allowed && retryAfterMs !== undefined) verdict.retryAfterMs = retryAfterMs;
  if (held !== undefined) verdict.held = held;
  if (holdId !== undefined) verdict.holdId = holdId;
  return verdict;
}

/** A mistake in the program, such as a wrong token or policy, must not pass for an outage. */
function isOutage(error: unknown): error is TallycacheError {
  if (error instanceof ServiceError) return error.status >= 500;
  if (error instanceof ConnectionError) return true;
  return error instanceof TallycacheError && error.code === 'too_many_calls';
}
