/** A call on one key, which can travel by itself or as an op of a batch. */
import type { Answer } from '../http/exchange.js';
import type { Attempts, Safety } from '../http/retry.js';
import { onAbort, type Timeout } from '../http/timing.js';
import type { Call } from '../http/transport.js';
import type { Deadline } from './deadline.js';

/** One of the `results` of a batch. */
export interface WireResult {
  status: number;
  code?: string;
  value?: unknown;
  valueBase64?: string;
  ttlMs?: number | null;
  held?: bigint | number;
  holdId?: string;
  etag?: string;
  contentType?: string;
  contentEncoding?: string;
  replayed?: true;
}

/** A reader gives this if a batch's result lacks something. The call is then sent by itself. */
export const SEND_ALONE = Symbol('send alone');

/** Makes a call's result: from the answer to its own request, or from its result in a batch. */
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
  /** See `Call.isCounting`. */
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
  /** Calls that began to wait in a queue together share a time-out. The last of them holds it. */
  queueTimeout: Timeout | undefined;
  /** Set by the request that carries it. */
  onAborted: (() => void) | undefined;
  /** Set at its first failure. It stays with the call if that moves to another request. */
  attempts: Attempts | undefined;
  deadline: Deadline | undefined;
  /** If set, its caller gets a result only after this. The call itself ends at once. */
  turn: Promise<void> | undefined;
  private readonly onEnd: () => void;
  private readonly stopListening: (() => void) | undefined;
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

  resolve(value: T): void {
    if (!this.end()) return;
    if (this.turn) void this.turn.then(() => this.fulfil(value));
    else this.fulfil(value);
  }

  reject(reason: unknown): void {
    if (this.end()) this.fail(reason);
  }

  private end(): boolean {
    if (!this.isOpen) return false;
    this.isOpen = false;
    this.stopListening?.();
    this.deadline?.noteEnd();
    this.onEnd();
    return true;
  }
}

/** For the commonest calls. An async function would do the same, at the cost of two more promises. */
export function rejectingOnThrow<T>(start: () => Promise<T>): Promise<T> {
  try {
    return start();
  } catch (error) {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- an abort's reason can be anything
    return Promise.reject(error);
  }
}
