import { TimeoutError } from '../errors.js';
import type { Operation } from './operation.js';
import type { Attempts } from '../http/retry.js';
import { onAbort, Timeout } from '../http/timing.js';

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
