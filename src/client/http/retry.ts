/** Decides whether a failed request is sent again, when, and in which error a call ends. */
import {
  ConnectionError,
  invalid,
  ServiceError,
  TallycacheError,
  TimeoutError,
} from '../errors.js';
import type { ClientOptions } from '../types.js';
import { isSessionConflict } from './sessions.js';
import { backOffMs, Stopwatch } from './timing.js';
import { narrow } from './wire.js';

/**
 * What makes it harmless to send a call again. Only calls of the same kind share a request.
 * - `read`: the call only reads, or may as well run twice.
 * - `keyed`: the call has the caller's idempotency key.
 * - `session`: the call goes in a session.
 * - `none`: nothing does, so it is not sent again once it may have taken effect.
 */
export type Safety = 'read' | 'keyed' | 'session' | 'none';

const FIRST_BACK_OFF_MS = 100;
const MAX_BACK_OFF_MS = 2000;
const MAX_OUTAGE_BACK_OFF_MS = 400;
const COUNTING_OUTAGE_MS = 15_000;
/** Half the default life of an idempotency record. A retry that came after it would count again. */
const RETRY_WINDOW_MS = 60_000;

/** A session records these with the request, so a copy that is still on its way gets the same. */
const RECORDED_REFUSALS = new Set([
  'out_of_bounds',
  'overflow',
  'precondition_failed',
  'not_found',
  'rate_limited',
  'cost_too_high',
  'hold_lost',
  'aborted',
]);

type Failure = ConnectionError | ServiceError;

/** How often, and through how long an outage of the service, a client's calls are tried again. */
export class RetryPolicy {
  readonly retries: number;
  private readonly outageMs: number | undefined;
  private readonly hasGivenRetries: boolean;
  private hasBeenAnswered = false;
  private sinceOutage: Stopwatch | undefined;
  private sinceRecovery: Stopwatch | undefined;

  constructor({ retries, outageMs }: ClientOptions) {
    this.retries = narrow(retries ?? 3);
    if (!Number.isInteger(this.retries) || this.retries < 0) throw invalid('retries', '0 or more');
    this.hasGivenRetries = retries !== undefined;
    this.outageMs = checkedOutageMs(outageMs);
  }

  /** How long a call waits out an outage. `given` is the call's own `outageMs` option. */
  outageMsOf(isCounting: boolean | undefined, given: number | undefined): number {
    const outageMs = checkedOutageMs(given) ?? this.outageMs;
    if (this.hasGivenRetries) return 0;
    return outageMs ?? (isCounting ? COUNTING_OUTAGE_MS : 0);
  }

  noteAnswer(): void {
    this.hasBeenAnswered = true;
    if (this.sinceOutage) this.sinceRecovery = new Stopwatch();
    this.sinceOutage = undefined;
  }

  /** A client that never had an answer is more likely to have a wrong URL than to meet a restart. */
  noteAway(): void {
    if (this.hasBeenAnswered) this.sinceOutage ??= new Stopwatch();
  }

  isOutageWithin(outageMs: number): boolean {
    return this.sinceOutage !== undefined && this.sinceOutage.elapsedMs() < outageMs;
  }

  /** The calls that gathered in an outage need time to leave, so their time-out runs from its end. */
  excusesQueuing(outageMs: number, timeoutMs: number): boolean {
    if (this.sinceOutage) return this.isOutageWithin(outageMs);
    return outageMs > 0 && (this.sinceRecovery?.elapsedMs() ?? Infinity) < timeoutMs;
  }
}

function checkedOutageMs(given: number | undefined): number | undefined {
  if (given === undefined) return undefined;
  const outageMs = narrow(given);
  if (typeof outageMs === 'number' && outageMs >= 0) return outageMs;
  throw invalid('outageMs', 'a number of milliseconds, 0 or more');
}

/**
 * The failed attempts of one call. Once an attempt of a write is unanswered, the call is in doubt:
 * that attempt may have run, or may run yet. Only the request's recorded result ends the doubt.
 */
export class Attempts {
  private readonly policy: RetryPolicy;
  private readonly outageMs: number;
  private readonly safety: Safety;
  private readonly sinceFirst: Stopwatch;
  private count = 0;
  /** Attempts during an outage use up no retries, unless the outage goes on for too long. */
  private countInOutage = 0;
  /** Answers to other calls end the client's outage, but must not prolong this call's wait. */
  private sinceAway: Stopwatch | undefined;
  private hasChangedSession = false;
  private latest: Failure | undefined;
  /** What put the call in doubt. */
  private unanswered: Failure | undefined;
  /** The refusal that reported the most work done. A later one may not have seen the record. */
  private furthest: ServiceError | undefined;

  constructor(policy: RetryPolicy, outageMs: number, safety: Safety, sinceFirst: Stopwatch) {
    this.policy = policy;
    this.outageMs = outageMs;
    this.safety = safety;
    this.sinceFirst = sinceFirst;
  }

  /** Once a write may have taken effect, a retry must be exactly the same request. */
  get mayHaveApplied(): boolean {
    return this.unanswered !== undefined || this.furthest !== undefined;
  }

  get ageMs(): number {
    return this.sinceFirst.elapsedMs();
  }

  /** Whether this refusal proves that the write did not, and will not, take effect. */
  isSettledBy(code: string | undefined, isReplayed: boolean): boolean {
    if (this.unanswered === undefined || isReplayed) return true;
    return this.safety === 'session' && RECORDED_REFUSALS.has(code ?? '');
  }

  noteUnanswered(error: Failure): void {
    if (this.safety !== 'read') this.unanswered = error;
  }

  /** The call ended without an answer to its latest attempt, as by an abort. */
  noteCutOff(): void {
    this.latest ??= new ConnectionError('connection_lost', 'The call ended before its reply came.');
    this.unanswered ??= this.latest;
  }

  /** Gives how long to wait before the next attempt, or throws what the call ends in. */
  failed(error: unknown, isReplayed = false): number {
    if (error instanceof ServiceError) this.noteRefusal(error, isReplayed);
    if (this.mayChangeSession(error)) {
      this.hasChangedSession = true;
      return 0;
    }
    if (!isTransient(error)) throw this.endIn(error);
    const { policy } = this;
    if (isAway(error)) policy.noteAway();
    if (isUnanswered(error)) this.noteUnanswered(error);
    if (this.safety === 'none' && this.mayHaveApplied) throw this.endIn(error);
    this.latest = error;
    if (isAway(error) && this.mayWaitOutOutage()) {
      const pauseMs = backOffMs(this.countInOutage++, FIRST_BACK_OFF_MS, MAX_OUTAGE_BACK_OFF_MS);
      if (this.isLateIn(pauseMs)) throw this.endIn(error);
      return pauseMs;
    }
    const askedMs = error instanceof ServiceError ? (error.retryAfterMs ?? 0) : 0;
    const delayMs = askedMs + backOffMs(this.count, FIRST_BACK_OFF_MS, MAX_BACK_OFF_MS);
    const used = this.count++ + (isAway(error) ? this.countInOutage : 0);
    if (used >= policy.retries || this.isLateIn(delayMs)) throw this.endIn(error);
    return delayMs;
  }

  /** Call just before a retry leaves: the process may have been frozen for any time since `failed`. */
  checkInTime(): void {
    if (this.latest && this.isLateIn(0)) throw this.endIn(this.latest);
  }

  isLateIn(delayMs: number): boolean {
    // No record can expire under a call that has never got through.
    if (this.countInOutage > 0 && !this.mayHaveApplied) return false;
    return this.ageMs + delayMs > RETRY_WINDOW_MS;
  }

  private mayWaitOutOutage(): boolean {
    this.sinceAway ??= new Stopwatch();
    return this.policy.isOutageWithin(this.outageMs) && this.sinceAway.elapsedMs() < this.outageMs;
  }

  private noteRefusal(error: ServiceError, isReplayed: boolean): void {
    if (this.isSettledBy(error.code, isReplayed)) this.unanswered = undefined;
    if (progressOf(error) >= (this.furthest ? progressOf(this.furthest) : 1)) this.furthest = error;
  }

  /** A copy of this process got to the session first. That is no failure, so it costs no retry. */
  private mayChangeSession(error: unknown): boolean {
    const isUntouched = !this.mayHaveApplied && !this.hasChangedSession;
    return this.safety === 'session' && isUntouched && isSessionConflict(error);
  }

  /** The latest failure must not hide what an earlier attempt did, or may have done. */
  private endIn(error: unknown): unknown {
    if (!(error instanceof TallycacheError)) return error;
    return this.unanswered ? inDoubt(this.unanswered, error) : (this.furthest ?? error);
  }
}

/**
 * The error for a write in doubt. It is a copy, since calls may share one error. A later failure is
 * its `cause`.
 */
function inDoubt(unanswered: Failure, latest: TallycacheError): Failure {
  if (unanswered === latest && latest instanceof ServiceError) return latest;
  const error =
    unanswered instanceof ServiceError
      ? new ServiceError(unanswered.problem, unanswered.retryAfterMs)
      : unanswered instanceof TimeoutError
        ? new TimeoutError(0)
        : new ConnectionError(unanswered.code, '');
  const sequel = latest === unanswered ? '' : ` A retry failed with ${latest.code}.`;
  error.message = `${unanswered.message}${sequel} The write may have taken effect.`;
  const cause = latest === unanswered ? unanswered.cause : latest;
  return Object.defineProperty(error, 'cause', {
    value: cause,
    writable: true,
    configurable: true,
  });
}

function progressOf({ problem }: ServiceError): number {
  return problem.applied ?? problem.deleted ?? 0;
}

function isTransient(error: unknown): error is Failure {
  return error instanceof ServiceError ? error.status === 503 : error instanceof ConnectionError;
}

/** The service is away if nothing answers, if only a proxy answers, or if it is stopping. */
function isAway(error: Failure): boolean {
  return !(error instanceof ServiceError) || error.code === 'not_ready';
}

/** The request got no reply, from the service or from its store. */
function isUnanswered(error: Failure): boolean {
  if (error instanceof ServiceError) return error.code === 'outcome_unknown';
  return error.code !== 'unreachable';
}
