/** A call on one key, which can travel by itself or as an op of a batch. */
import { TimeoutError } from '../errors.js';
import type { Answer } from '../http/exchange.js';
import type { Attempts, Safety } from '../http/retry.js';
import { onAbort, Timeout } from '../http/timing.js';
import type { Call } from '../http/transport.js';

/** One of the `results` of a batch. */
export interface WireResult {
  status: number;
  code?: string;
  value?: unknown;
  valueBase64?: string;
  ttlMs?: number | null;
  etag?: string;
  contentType?: string;
  contentEncoding?: string;
  replayed?: true;
}

/** The result does not hold what the call would get by itself. */
export const SEND_ALONE = Symbol('send alone');

export interface Reader<T> {
  ofAnswer(answer: Answer): T;
  ofResult(result: WireResult): T | typeof SEND_ALONE;
  /** Without it, an absent key is an error. */
  ofAbsence?(): T;
  /** Without it, a refusal by a limit is an error. */
  ofRateLimit?(problem: object): T;
}

export interface Operation<T> {
  safety: Safety;
  /** As for a `Call`. */
  isCounting?: boolean;
  /** The op as JSON, or `undefined` if it has to go alone. */
  json: string | undefined;
  alone(): Call;
  reader: Reader<T>;
}

/** A call from when it is made until it has its result, its error, or its signal's abort. */
export class PendingCall<T = unknown> {
  readonly operation: Operation<T>;
  readonly signal: AbortSignal | undefined;
  readonly outageMs: number;
  readonly result: Promise<T>;
  isOpen = true;
  /** Of the calls that began to wait for a request together, the last holds the time-out of all. */
  queueTimeout: Timeout | undefined;
  /** Set by the request that carries it. */
  onAborted: (() => void) | undefined;
  /** From its first failure on. They stay with it if it moves to another request. */
  attempts: Attempts | undefined;
  private readonly onEnd: () => void;
  private readonly stopListening: (() => void) | undefined;
  private deadline: Timeout | undefined;
  private fulfil!: (value: T) => void;
  private fail!: (reason: unknown) => void;

  constructor(
    operation: Operation<T>,
    signal: AbortSignal | undefined,
    outageMs: number,
    onEnd: () => void,
  ) {
    this.outageMs = outageMs;
    this.operation = operation;
    this.signal = signal;
    this.onEnd = onEnd;
    this.result = new Promise((resolve, reject) => {
      this.fulfil = resolve;
      this.fail = reject;
    });
    this.stopListening =
      signal &&
      onAbort(signal, () => {
        this.reject(signal.reason);
        this.onAborted?.();
      });
  }

  endWithin(timeoutMs: number): void {
    this.deadline = new Timeout(() => this.reject(new TimeoutError(timeoutMs)), timeoutMs);
  }

  resolve(value: T): void {
    if (this.end()) this.fulfil(value);
  }

  reject(reason: unknown): void {
    if (this.end()) this.fail(reason);
  }

  private end(): boolean {
    if (!this.isOpen) return false;
    this.isOpen = false;
    this.stopListening?.();
    this.deadline?.cancel();
    this.onEnd();
    return true;
  }
}
