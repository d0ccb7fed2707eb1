import { batch, type BatchOp, type BatchResult } from '../batch.js';
import type { Step } from '../counters.js';
import { hasCode, invalid, TallycacheError } from '../errors.js';
import { randomName, Session } from '../http/sessions.js';
import { onAbort, Stopwatch } from '../http/timing.js';
import type { KeptSession, Transport } from '../http/transport.js';
import { digits } from '../http/wire.js';
import type { LimitCharge } from '../limits.js';
import { checkCallOptions, optionsCheck } from '../options.js';
import type { CallOptions, Duration, Integer } from '../types.js';

export type HoldOp = { key: string } & (
  ({ op: 'counter.increment' } & Step) | ({ op: 'limit.take' } & LimitCharge<Integer>)
);

export interface HoldOptions extends CallOptions {
  /** How long the amounts stay set aside if nothing more is heard. The default is `30s`. */
  ttl?: Duration;
}

export interface SettleOptions extends CallOptions {
  /** Further ops, which take effect at the same instant. */
  also?: readonly BatchOp<Integer>[];
}

const DEFAULT_TTL = '30s';
/** So that the hold outlives one renewal that fails. */
const RENEWALS_PER_TTL = 3;
const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const SET_BY_THE_HOLD = ['hold', 'holdId', 'settle', 'idempotencyKey'];

const checkHold = optionsCheck('ttl');
const checkSettle = optionsCheck('also');

/**
 * To the service, a renewal of a hold that has ended is a new hold. So the requests of one hold go
 * one at a time, and after one that got no reply they stay in its session: once a later request has
 * run there, the service refuses the earlier one, however late it arrives.
 */
export class HeldOps {
  readonly id = randomName();
  private readonly transport: Transport;
  private ops: readonly (HoldOp & { holdId: string })[];
  private readonly defaults: CallOptions;
  private ttl: Duration;
  private state: 'unopened' | 'open' | 'releasing' | 'released' = 'unopened';
  /** The results of the settle that took effect. */
  private settled: BatchResult[] | undefined;
  /** A settle that may have taken effect. Nothing but a repeat of it may follow. */
  private settleInDoubt: BatchOp<Integer>[] | undefined;
  private kept: KeptSession | undefined;
  /** Resolves once all the calls made so far have ended. */
  private latest: Promise<unknown> = Promise.resolve();
  /** Cuts off the renewals so far, so that a settle or a release need not wait for them. */
  private renewals: AbortController | undefined;
  private isRenewing = false;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private sinceRenewal = new Stopwatch();

  constructor(transport: Transport, ops: readonly HoldOp[], options: HoldOptions) {
    checkHold(options);
    if ((options as { expiresAt?: unknown }).expiresAt !== undefined)
      throw invalid('expiresAt', 'left out; a hold takes "ttl"');
    const { ttl = DEFAULT_TTL, timeoutMs, outageMs } = options;
    millisecondsOf(ttl);
    this.transport = transport;
    this.ops = withIds(ops, this.id);
    this.defaults = { timeoutMs, outageMs };
    this.ttl = ttl;
  }

  /** Rejects with `aborted` if an op is refused. */
  async open(signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    try {
      await this.send(this.holding(this.ttl), { signal });
      this.state = 'open';
    } catch (error) {
      // The caller gets no hold to release, though the service may have opened it.
      if (this.kept?.inDoubt) {
        this.state = 'open';
        void this.releaseIfPossible();
      }
      throw error;
    } finally {
      // The counters have their expiry by now, and the service would refuse a time that has passed.
      this.ops = this.ops.map((op) => ({ ...op, expiresAt: undefined }));
    }
  }

  async settle(amounts: readonly Integer[], options: SettleOptions = {}): Promise<BatchResult[]> {
    checkSettle(options);
    const { also = [], ...callOptions } = options;
    if (this.state === 'unopened')
      throw new TallycacheError('invalid_argument', 'A hold that was refused cannot be settled.');
    if (!Array.isArray(amounts) || amounts.length !== this.ops.length)
      throw invalid('amounts', `a list of ${this.ops.length}, one for each op of the hold`);
    if (!Array.isArray(also)) throw invalid('also', 'a list of ops');
    const ops = [...this.settling(amounts), ...(also as BatchOp<Integer>[])];
    return this.end(() => this.settleOnce(ops, callOptions));
  }

  async release(options: CallOptions = {}): Promise<void> {
    checkCallOptions(options);
    await this.end(async () => {
      // A release would keep a settle that is still on its way from being charged.
      if (this.settleInDoubt) await this.settleOnce(this.settleInDoubt, options);
      if (this.state === 'unopened' || this.state === 'released' || this.settled) return;
      this.state = 'releasing';
      await this.send(this.settling(this.ops.map(() => 0)), options);
      this.state = 'released';
    });
  }

  /** A hold that is left runs out by itself, so this is worth no wait and no error. */
  async releaseIfPossible(): Promise<void> {
    await this.release({ outageMs: 0 }).catch(() => {});
  }

  async extend(ttl?: Duration, options: CallOptions = {}): Promise<boolean> {
    checkCallOptions(options);
    if (ttl !== undefined) millisecondsOf(ttl);
    const { signal } = options;
    signal?.throwIfAborted();
    const renewals = (this.renewals ??= new AbortController()).signal;
    const either = new AbortController();
    const stops = [renewals, signal].map((it) => it && onAbort(it, () => either.abort(it.reason)));
    try {
      // An extension ahead of this one may yet change `this.ttl`.
      return await this.inTurn(() =>
        this.renew(ttl ?? this.ttl, { ...options, signal: either.signal }),
      );
    } catch (error) {
      if (renewals.aborted || hasCode(error, 'aborted')) return false;
      throw error;
    } finally {
      for (const stop of stops) stop?.();
    }
  }

  startRenewing(): void {
    this.isRenewing = true;
    this.planRenewal();
  }

  stopRenewing(): void {
    this.isRenewing = false;
    clearTimeout(this.timer);
  }

  private planRenewal(): void {
    clearTimeout(this.timer);
    if (!this.isRenewing || this.state !== 'open' || this.settled) return;
    const intervalMs = millisecondsOf(this.ttl) / RENEWALS_PER_TTL;
    const timeoutMs = Math.min(intervalMs, this.defaults.timeoutMs ?? this.transport.timeoutMs);
    const renew = (): void => void this.extend(undefined, { timeoutMs }).catch(() => {});
    this.timer = setTimeout(renew, Math.max(0, intervalMs - this.sinceRenewal.elapsedMs()));
    // Work that can never finish must not keep its process alive, and its hold with it.
    (this.timer as { unref?: () => void }).unref?.();
  }

  private async renew(ttl: Duration, options: CallOptions): Promise<boolean> {
    this.sinceRenewal = new Stopwatch();
    try {
      if (this.state !== 'open' || this.settled || this.settleInDoubt) return false;
      await this.send(this.holding(ttl), options);
      this.ttl = ttl;
      return true;
    } finally {
      this.planRenewal();
    }
  }

  private async settleOnce(ops: BatchOp<Integer>[], options: CallOptions): Promise<BatchResult[]> {
    if (this.settled) return this.settled;
    options.signal?.throwIfAborted();
    const sent = this.settleInDoubt ?? ops;
    try {
      return (this.settled = await this.send(sent, options));
    } finally {
      this.settleInDoubt = this.kept?.inDoubt && sent;
    }
  }

  private end<T>(work: () => Promise<T>): Promise<T> {
    this.renewals?.abort();
    this.renewals = undefined;
    return this.inTurn(work);
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.latest.then(work);
    this.latest = result.catch(() => {});
    return result;
  }

  private async send(ops: BatchOp<Integer>[], options: CallOptions): Promise<BatchResult[]> {
    const kept = (this.kept ??= { session: Session.take() });
    // Only a settle is repeated. Any other request in doubt is overtaken by this one.
    if (!this.settleInDoubt) kept.inDoubt = undefined;
    const {
      signal,
      timeoutMs = this.defaults.timeoutMs,
      outageMs = this.defaults.outageMs,
    } = options;
    const batchOptions = { atomic: true, signal, timeoutMs, outageMs };
    let isRecorded = true;
    try {
      return (await batch(this.transport, ops, batchOptions, kept)) as BatchResult[];
    } catch (error) {
      isRecorded = hasCode(error, 'aborted');
      throw error;
    } finally {
      // The session's record shuts out every earlier request, so the session is free for other calls.
      if (isRecorded) {
        kept.session.release();
        this.kept = undefined;
      }
    }
  }

  private holding(ttl: Duration): BatchOp<Integer>[] {
    return this.ops.map((op) => ({ ...op, hold: ttl }));
  }

  /** The work is done by now, so neither a bound nor the end of the hold may refuse its cost. */
  private settling(amounts: readonly Integer[]): BatchOp<Integer>[] {
    return this.ops.map(({ holdId, ...op }, at) => {
      const amount = amounts[at];
      digits(amount ?? NaN, `amounts[${at}]`);
      const ending = { settle: holdId, force: true };
      if (op.op === 'limit.take') return { ...op, ...ending, cost: amount };
      return { ...op, ...ending, by: amount, min: undefined, max: undefined };
    });
  }
}

/** Under one id, a second op on a key would replace the hold of the first. So it gets its own. */
function withIds(ops: readonly HoldOp[], id: string): (HoldOp & { holdId: string })[] {
  if (!Array.isArray(ops) || ops.length === 0) throw invalid('ops', 'a list of at least one op');
  const seen = new Set<string>();
  return Array.from(ops, (op: HoldOp & Record<string, unknown>, at) => {
    if (op?.op !== 'counter.increment' && op?.op !== 'limit.take')
      throw invalid(`ops[${at}].op`, 'counter.increment or limit.take');
    const own = SET_BY_THE_HOLD.find((name) => op[name] !== undefined);
    if (own) throw invalid(`ops[${at}].${own}`, 'left out, since the hold sets it');
    const place = JSON.stringify([op.op, op.key, op.policy]);
    const holdId = seen.has(place) ? `${id}-${at}` : id;
    seen.add(place);
    return { ...op, holdId };
  });
}

function millisecondsOf(ttl: Duration): number {
  const [, count, unit] = /^(\d*\.?\d+)(ms|s|m|h|d)$/.exec(String(ttl)) ?? [];
  const ms = Number(count) * UNIT_MS[unit];
  if (ms >= 1 && ms <= UNIT_MS.d) return ms;
  throw invalid('ttl', "a duration up to 24h with its unit, as in '30s'");
}
