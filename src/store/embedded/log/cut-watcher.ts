import type { Durability, LogHealth } from '../../durability.js';
import type { LogClient } from '../state/log/log-client.js';
import { type LogControl, LogStatus } from '../state/log/log-control.js';

/** In `async` a crash loses at most a second. So once the disk is nearly that far behind, writes wait. */
export const MAX_LAG_MS = 900;

/** One thread's waits for the disk. */
export class CutWatcher implements Durability {
  private readonly log: LogClient;
  private readonly control: LogControl;
  /** The cut that each callback waits for. */
  private readonly waiters = new Map<() => void, number>();
  private latestCut = 0;
  private isRequestDue = false;
  private isListening = false;

  constructor(log: LogClient) {
    this.log = log;
    this.control = log.control;
  }

  mark(): number {
    return this.log.exposures;
  }

  cutSince(mark: number): number | undefined {
    const { control } = this;
    if (this.log.exposures === mark) return undefined;
    const mustWait = control.mode === 'sync' || control.pendingMs() >= MAX_LAG_MS;
    return mustWait ? control.nextCut() : undefined;
  }

  health(): LogHealth {
    const { control } = this;
    const isDiskFull = control.status.get() === LogStatus.diskFull;
    return { isDiskFull, pendingMs: control.pendingMs() };
  }

  isDurable(cut: number): boolean {
    return this.control.isDurable(cut);
  }

  whenDurable(cut: number, callback: () => void): void {
    if (this.waiters.size === 0 || ((cut - this.latestCut) | 0) > 0) this.latestCut = cut;
    this.waiters.set(callback, cut);
    if (this.isRequestDue) return;
    this.isRequestDue = true;
    // Once the event loop has read from every connection, so that their writes share the sync.
    setImmediate(this.request);
  }

  cancel(callback: () => void): void {
    this.waiters.delete(callback);
  }

  private readonly request = (): void => {
    this.isRequestDue = false;
    if (this.latestCut === this.control.nextCut()) this.control.requestCut();
    this.wakeWaiters();
  };

  private wakeWaiters(): void {
    const { durableCut } = this.control;
    const durable = durableCut.get();
    const { waiters } = this;
    // Gathered first, since a callback may wait again.
    const due: (() => void)[] = [];
    waiters.forEach((cut, callback) => {
      if (((cut - durable) | 0) <= 0) due.push(callback);
    });
    for (const callback of due) if (waiters.delete(callback)) callback();
    if (waiters.size === 0 || this.isListening) return;
    this.isListening = true;
    const { value } = Atomics.waitAsync(durableCut.words, durableCut.at, durable);
    void Promise.resolve(value).then(() => {
      this.isListening = false;
      this.wakeWaiters();
    });
  }
}
