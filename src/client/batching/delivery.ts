import type { Problem } from '../errors.js';
import type { Answer, HttpRequest } from '../http/exchange.js';
import {
  errorOf,
  errorOfResult,
  isSuccess,
  jsonOf,
  problemOf,
  unexpected,
  wasReplayed,
} from '../http/replies.js';
import { Attempts, type Safety } from '../http/retry.js';
import { Session } from '../http/sessions.js';
import { sleep, Stopwatch } from '../http/timing.js';
import type { Transport } from '../http/transport.js';
import { type PendingCall, SEND_ALONE, type WireResult } from './operation.js';

/** A larger entry is fetched by itself, so that it holds up no other call. */
const MAX_BATCHED_VALUE_BYTES = 16 * 1024;
const READ_BATCH_PATH = `/v1/batch?maxValueBytes=${MAX_BATCHED_VALUE_BYTES}`;
/** A refused batch names one bad call, so each costs a round trip. After so many, all go alone. */
const MAX_CULPRITS = 4;
const JSON_HEADERS = { 'content-type': 'application/json' };

type BeforeResults = (calls: readonly PendingCall[]) => void;

/** Takes some calls to the service in one request, and tries again until each has its own outcome. */
export class Delivery {
  private readonly transport: Transport;
  private readonly timeoutMs: number;
  private readonly safety: Safety;
  private readonly beforeResults: BeforeResults | undefined;
  private readonly sinceFirst = new Stopwatch();
  /** The calls of the latest request, in its order. Some may have ended since. */
  private calls: readonly PendingCall[];
  private session: Session | undefined;
  private delayMs = 0;
  /** Calls that have left this delivery for one of their own. */
  private handedOver: Set<PendingCall> | undefined;

  constructor(
    transport: Transport,
    calls: readonly PendingCall[],
    timeoutMs: number,
    beforeResults?: BeforeResults,
  ) {
    this.beforeResults = beforeResults;
    this.transport = transport;
    this.calls = calls;
    this.timeoutMs = timeoutMs;
    this.safety = calls[0].operation.safety;
  }

  /** It never rejects. */
  async run(): Promise<void> {
    const signal = this.signalOfAll();
    if (this.safety === 'session') this.session = Session.take();
    try {
      for (let request: HttpRequest | undefined; ;) {
        if (request === undefined || !this.mustRepeat()) request = this.nextRequest();
        this.delayMs = 0;
        const earlier = this.calls.find(mayHaveApplied)?.attempts;
        try {
          this.takeAnswer(await this.transport.attempt(request, this.timeoutMs, signal, earlier));
        } catch (error) {
          for (const call of this.openCalls()) this.fail(call, error);
        }
        if (this.isDone()) return;
        if (this.delayMs > 0) await sleep(this.delayMs, signal);
        this.endLateCalls();
        if (this.isDone()) return;
      }
    } catch (error) {
      for (const call of this.openCalls()) call.reject(error);
    } finally {
      this.session?.release();
    }
  }

  /** Aborts once every caller has given up, which frees the connection. */
  private signalOfAll(): AbortSignal | undefined {
    const { calls } = this;
    if (calls.length === 1) return calls[0].signal;
    if (!calls.some(({ signal }) => signal)) return undefined;
    const controller = new AbortController();
    const check = (): void => {
      if (this.isDone()) controller.abort();
    };
    for (const call of calls) call.onAborted = check;
    return controller.signal;
  }

  private isOurs(call: PendingCall): boolean {
    return call.isOpen && !this.handedOver?.has(call);
  }

  private isDone(): boolean {
    return !this.calls.some((call) => this.isOurs(call));
  }

  private openCalls(): PendingCall[] {
    return this.calls.filter((call) => this.isOurs(call));
  }

  /** The service recognises a retry in a session only if it is exactly the same request. */
  private mustRepeat(): boolean {
    return this.session !== undefined && this.openCalls().some(mayHaveApplied);
  }

  private endLateCalls(): void {
    for (const call of this.openCalls()) {
      try {
        call.attempts?.checkInTime();
      } catch (error) {
        call.reject(error);
      }
    }
  }

  private nextRequest(): HttpRequest {
    const calls = (this.calls = this.openCalls());
    if (calls.length === 1) return this.transport.prepare(calls[0].operation.alone(), this.session);
    const body = `{"ops":[${calls.map(({ operation }) => operation.json).join(',')}]}`;
    const path = this.safety === 'read' ? READ_BATCH_PATH : '/v1/batch';
    return this.transport.prepare(
      { method: 'POST', path, headers: JSON_HEADERS, body },
      this.session,
    );
  }

  private takeAnswer(answer: Answer): void {
    const { calls } = this;
    if (calls.length === 1) return this.takeAlone(calls[0], answer);
    if (!isSuccess(answer)) return this.takeRefusal(answer);
    const { results } = jsonOf<{ results?: WireResult[] }>(answer);
    if (results?.length !== calls.length) throw unexpected(answer);
    // The whole request will be sent again, and an op that is refused now may then run.
    const unknown = this.session && results.find(({ code }) => code === 'outcome_unknown');
    if (unknown) {
      const error = errorOfResult(unknown as Problem);
      for (const call of this.openCalls()) this.attemptsOf(call).noteUnanswered(error);
    }
    this.beforeResults?.(calls);
    for (let i = 0; i < calls.length; i++)
      if (calls[i].isOpen) this.takeResult(calls[i], results[i]);
  }

  private takeAlone(call: PendingCall, answer: Answer): void {
    const { reader } = call.operation;
    if (isSuccess(answer)) return call.resolve(reader.ofAnswer(answer));
    const problem = problemOf(answer);
    const isReplayed = wasReplayed(answer);
    if (!problem || !resolveRefused(call, problem, isReplayed))
      this.fail(call, errorOf(answer, problem), isReplayed);
  }

  private takeResult(call: PendingCall, result: WireResult): void {
    const { reader } = call.operation;
    const { replayed = false } = result;
    if (result.status < 400) {
      const value = reader.ofResult(result);
      if (value === SEND_ALONE) this.sendAlone(call);
      else call.resolve(value);
    } else if (result.code === 'reply_too_large') {
      this.sendAlone(call);
    } else if (!resolveRefused(call, result as Problem, replayed)) {
      this.fail(call, errorOfResult(result as Problem), replayed);
    }
  }

  /** A 4xx for a whole batch means that none of it ran. By itself, each call gets its own answer. */
  private takeRefusal(answer: Answer): void {
    const problem = problemOf(answer);
    if (answer.status < 400 || answer.status >= 500 || this.mustRepeat())
      throw errorOf(answer, problem);
    const culprit = this.calls[problem?.index ?? -1] as PendingCall | undefined;
    const staysTogether = culprit !== undefined && (this.handedOver?.size ?? 0) < MAX_CULPRITS;
    for (const call of staysTogether ? [culprit] : this.calls)
      if (this.isOurs(call)) this.sendAlone(call);
  }

  private sendAlone(call: PendingCall): void {
    (this.handedOver ??= new Set()).add(call);
    void new Delivery(this.transport, [call], this.timeoutMs).run();
  }

  /** Ends the call, unless it may be tried again. */
  private fail(call: PendingCall, error: unknown, isReplayed = false): void {
    this.session?.noteFailure(error);
    try {
      this.delayMs = Math.max(this.delayMs, this.attemptsOf(call).failed(error, isReplayed));
    } catch (reason) {
      call.reject(reason);
    }
  }

  private attemptsOf(call: PendingCall): Attempts {
    const { transport, safety, sinceFirst } = this;
    return (call.attempts ??= new Attempts(
      transport.retryPolicy,
      call.outageMs,
      safety,
      sinceFirst,
    ));
  }
}

function mayHaveApplied({ attempts }: PendingCall): boolean {
  return attempts?.mayHaveApplied ?? false;
}

/** Resolves the call if the refusal is a result, as a 404 is for a get. Tells whether it did. */
function resolveRefused(call: PendingCall, problem: Problem, isReplayed: boolean): boolean {
  const { reader } = call.operation;
  if (call.attempts?.isSettledBy(problem.code, isReplayed) === false) return false;
  if (problem.code === 'not_found' && reader.ofAbsence) call.resolve(reader.ofAbsence());
  else if (problem.code === 'rate_limited' && reader.ofRateLimit)
    call.resolve(reader.ofRateLimit(problem));
  return !call.isOpen;
}
