import { TimeoutError } from '../errors.js';

/** Timers fire at once when they are given more. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A time-out counts down in steps, so a stall of the event loop uses up at most one of them. */
const STEPS_PER_TIMEOUT = 10;

/**
 * Runs out only as the event loop turns. While the caller blocks the loop, no request leaves and no
 * reply is read, and one timer would fire first afterwards and blame the service.
 */
export class Timeout {
  private readonly onExpiry: () => void;
  private readonly stepMs: number;
  private leftMs: number;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(onExpiry: () => void, timeoutMs: number) {
    this.onExpiry = onExpiry;
    this.leftMs = Math.min(Math.ceil(Number(timeoutMs)), MAX_TIMER_MS) || 1;
    this.stepMs = Math.ceil(this.leftMs / STEPS_PER_TIMEOUT);
    Timeout.step(this);
  }

  cancel(): void {
    // Node drops its list of timers with the last one that is referenced, and the next call would
    // have to make it again.
    (this.timer as { unref?(): void } | undefined)?.unref?.();
    clearTimeout(this.timer);
  }

  /** V8 would put a function in a field into its old generation, and the whole request with it. */
  private static step(this: void, timeout: Timeout): void {
    if (timeout.leftMs <= 0) return timeout.onExpiry();
    // The last step is a millisecond, in which a reply that came during a late stall is read.
    const delayMs = Math.max(1, Math.min(timeout.stepMs, timeout.leftMs - 1));
    timeout.leftMs -= delayMs;
    timeout.timer = setTimeout(() => Timeout.step(timeout), delayMs);
  }
}

/** The monotonic clock stands still while a machine sleeps, and the time of day can be set back. */
export class Stopwatch {
  private readonly monotonicMs = performance.now();
  private readonly wallMs = Date.now();

  /** By whichever clock has gone further. */
  elapsedMs(): number {
    return Math.max(performance.now() - this.monotonicMs, Date.now() - this.wallMs);
  }
}

type Scheduler = (callback: () => void) => void;

/**
 * A test's fake timers would hold every call back until its clock is moved. Those of Jest, sinon and
 * node:test are known by their names, or by the clock that they carry.
 */
export function unlessFake(scheduler: Scheduler | undefined, name: string): Scheduler | undefined {
  return scheduler?.name === name && !('clock' in scheduler) ? scheduler : undefined;
}

/** Taken when this module loads, since a test may install fake timers later. */
const immediate = unlessFake(
  (globalThis as { setImmediate?: Scheduler }).setImmediate,
  'setImmediate',
);

/** Where there is no `setImmediate`, a timer would add milliseconds. */
export function atEndOfTurn(callback: () => void): void {
  if (immediate) immediate(callback);
  else void Promise.resolve().then(callback);
}

const callbacksBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/** Gives the function that ends the listening. Many calls may share a signal, and so one listener. */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = callbacksBySignal.get(signal) ?? new Set();
  if (callbacks.size === 0) {
    callbacksBySignal.set(signal, callbacks);
    signal.addEventListener('abort', notifyAll);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0)
      signal.removeEventListener('abort', notifyAll);
  };
}

function notifyAll({ target }: Event): void {
  for (const callback of callbacksBySignal.get(target as AbortSignal) ?? []) callback();
}

export function sleep(delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise<void>((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      clearTimeout(timer);
      stopListening?.();
      resolve();
    };
    const timer = setTimeout(wake, Math.min(delayMs, MAX_TIMER_MS));
    const stopListening = signal && onAbort(signal, wake);
  }).then(() => signal?.throwIfAborted());
}

/** Doubles with each attempt, and is random so that clients do not retry together. */
export function backOffMs(attempt: number, firstMs: number, maxMs: number): number {
  return (Math.min(firstMs * 2 ** attempt, maxMs) * (1 + Math.random())) / 2;
}

/** One signal for the caller's abort and for a time-out, which runs only while it is armed. */
export class Watchdog {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private readonly timeoutMs: number;
  private readonly outer: AbortSignal | undefined;
  private readonly forward = (): void => this.controller.abort(this.outer?.reason);
  private timeout: Timeout | undefined;

  constructor(timeoutMs: number, outer?: AbortSignal) {
    outer?.throwIfAborted();
    this.timeoutMs = timeoutMs;
    this.outer = outer;
    outer?.addEventListener('abort', this.forward);
    this.arm();
  }

  arm(): void {
    this.disarm();
    if (this.signal.aborted) return;
    const expire = (): void => this.controller.abort(new TimeoutError(this.timeoutMs));
    this.timeout = new Timeout(expire, this.timeoutMs);
  }

  disarm(): void {
    this.timeout?.cancel();
  }

  /** Also cuts off whatever is left of the request. */
  close(): void {
    this.disarm();
    this.outer?.removeEventListener('abort', this.forward);
    this.controller.abort();
  }
}

/** The caller is let go at an abort, even by work that ignores the signal. */
export async function unlessAborted<T>(
  work: () => T | Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  if (!signal) return work();
  signal.throwIfAborted();
  let stopListening = (): void => {};
  const aborted = new Promise<never>((_, reject) => {
    stopListening = onAbort(signal, () => reject(signal.reason as Error));
  });
  try {
    return await Promise.race([aborted, (async () => work())()]);
  } finally {
    stopListening();
  }
}
