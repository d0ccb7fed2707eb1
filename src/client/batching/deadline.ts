import { TimeoutError } from '../errors.js';
import { Timeout } from '../http/timing.js';

interface Call {
  reject(reason: unknown): void;
}

/** One time-out for calls that were made in one turn. A timer for each would cost more than the call. */
export class Deadline {
  private readonly timeout: Timeout;
  private calls: Call[] = [];
  private openCount = 0;

  constructor(timeoutMs: number) {
    this.timeout = new Timeout(() => {
      for (const call of this.calls) call.reject(new TimeoutError(timeoutMs));
    }, timeoutMs);
  }

  /** Its timer has stopped, so it takes no further call. */
  get isOver(): boolean {
    return this.openCount === 0;
  }

  add(call: Call): this {
    this.calls.push(call);
    this.openCount++;
    return this;
  }

  /** One of its calls has ended. */
  noteEnd(): void {
    if (--this.openCount > 0) return;
    this.timeout.cancel();
    this.calls = [];
  }
}
