import type { LoadOutcome } from './answers.js';

/** Where one thread reports what it does. `loader` is a name, or `undefined` for the lease routes. */
export interface MemoObserver {
  loaded(loader: string, outcome: LoadOutcome, durationMs: number): void;
  collapsed(loader: string | undefined): void;
  servedStale(loader: string | undefined): void;
  waiting(callers: number): void;
}
