import type { DisconnectSignal } from '../../../http/route.js';
import type { LeaseEnd, Store } from '../../../store/store.js';
import type { LoadOutcome, Unanswered } from './answers.js';

/** Where one thread reports what it does. `loader` is a name, or `undefined` for the lease routes. */
export interface MemoObserver {
  loaded(loader: string, outcome: LoadOutcome, durationMs: number): void;
  collapsed(loader: string | undefined): void;
  servedStale(loader: string | undefined): void;
  waiting(callers: number): void;
}

/** The callers on one thread who wait for another's computation. */
export class Waiters {
  private readonly capacity: number;
  private readonly observer: MemoObserver;
  private readonly waiting = new Set<(end: Unanswered) => void>();
  private isClosed = false;

  constructor(capacity: number, observer: MemoObserver) {
    this.capacity = capacity;
    this.observer = observer;
  }

  /** Waits for what `begin` promises. Its signal aborts as soon as the wait is over. */
  async wait<T>(
    begin: (signal: AbortSignal) => Promise<T>,
    disconnect: DisconnectSignal,
    timeoutMs: number,
  ): Promise<T | Unanswered> {
    const disconnected = disconnect();
    if (disconnected.aborted) return { outcome: 'caller_left' };
    if (timeoutMs <= 0) return { outcome: 'still_computing' };
    if (this.isClosed) return { outcome: 'stopping' };
    if (this.waiting.size >= this.capacity) return { outcome: 'too_many_waiters' };

    let dismiss!: (end: Unanswered) => void;
    const dismissed = new Promise<Unanswered>((resolve) => (dismiss = resolve));
    const leave = (): void => dismiss({ outcome: 'caller_left' });
    const timer = setTimeout(() => dismiss({ outcome: 'still_computing' }), timeoutMs);
    const over = new AbortController();
    disconnected.addEventListener('abort', leave);
    this.observer.waiting(this.waiting.add(dismiss).size);
    try {
      return await Promise.race([dismissed, begin(over.signal)]);
    } finally {
      over.abort(null);
      clearTimeout(timer);
      disconnected.removeEventListener('abort', leave);
      this.waiting.delete(dismiss);
      this.observer.waiting(this.waiting.size);
    }
  }

  /** Ends every wait, and refuses later ones. */
  close(): void {
    this.isClosed = true;
    for (const dismiss of this.waiting) dismiss({ outcome: 'stopping' });
  }
}

/** What the lease routes and the loaders of one thread have in common. */
export interface MemoParts {
  store: Store;
  waiters: Waiters;
  observer: MemoObserver;
}

export function isUnanswered(end: LeaseEnd | Unanswered): end is Unanswered {
  return 'outcome' in end;
}
