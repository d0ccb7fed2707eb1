import type { LoadResult } from './answers.js';

/** A load on this thread. Unlike a bare promise, it forgets a waiter who leaves. */
export class Flight {
  readonly result: Promise<LoadResult>;
  private readonly waiters = new Set<(result: LoadResult) => void>();

  constructor(loading: Promise<LoadResult>, onEnd: () => void) {
    this.result = loading.then((result) => {
      onEnd();
      for (const wake of this.waiters) wake(result);
      return result;
    });
  }

  /** Call before `onEnd` has been. It never resolves once `signal` has aborted. */
  join(signal: AbortSignal): Promise<LoadResult> {
    return new Promise((resolve) => {
      this.waiters.add(resolve);
      signal.addEventListener('abort', () => this.waiters.delete(resolve));
    });
  }
}
