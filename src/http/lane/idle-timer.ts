import { performance } from 'node:perf_hooks';

/** Like a socket's time-out, but activity only notes the time; moving a timer costs far more. */
export class IdleTimer {
  /** On the clock of `performance.now()`. */
  activeAtMs = 0;
  private readonly onIdle: () => void;
  private limitMs = 0;
  private timer: NodeJS.Timeout | undefined;

  /** Calls `onIdle` after each stretch without activity, until it is stopped. */
  constructor(onIdle: () => void) {
    this.onIdle = onIdle;
  }

  start(limitMs: number): void {
    this.stop();
    this.limitMs = limitMs;
    this.touch();
    this.checkIn(limitMs);
  }

  touch(): void {
    this.activeAtMs = performance.now();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private checkIn(delayMs: number): void {
    this.timer = setTimeout(() => {
      const leftMs = this.activeAtMs + this.limitMs - performance.now();
      this.checkIn(leftMs > 0 ? Math.ceil(leftMs) : this.limitMs);
      if (leftMs <= 0) this.onIdle();
    }, delayMs).unref();
  }
}
