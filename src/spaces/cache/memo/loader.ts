import type { DisconnectSignal } from '../../../http/route.js';
import type { ResultByOperation } from '../../../store/key-spaces.js';
import type { Awaitable } from '../../../store/store.js';
import { type LoaderAnswer, type LoadResult, staleValue } from './answers.js';
import { load, type LoaderParts, readNote } from './load.js';

/** Lets a load on a busy thread still store its value, or tell the waiters that it timed out. */
const LEASE_MARGIN_MS = 5000;

/** A load on this thread. Unlike a bare promise, it forgets a waiter who leaves. */
class Flight {
  readonly result: Promise<LoadResult>;
  private readonly waiters = new Set<(result: LoadResult) => void>();

  constructor(loading: Promise<LoadResult>, onEnd: () => void) {
    this.result = loading.then((result) => {
      onEnd();
      for (const wake of this.waiters) wake(result);
      return result;
    });
  }

  /** Call only while the load is running. If `signal` aborts first, the promise never resolves. */
  join(signal: AbortSignal): Promise<LoadResult> {
    return new Promise((resolve) => {
      this.waiters.add(resolve);
      signal.addEventListener('abort', () => this.waiters.delete(resolve));
    });
  }
}

/** A computation to wait for. It holds no copy of the stale value, since waiters are many. */
interface Pending {
  outcome: 'pending';
  lease: string;
  hasStale: boolean;
  /** Set if this caller began the load. */
  flight: Flight | undefined;
}

/** One thread's side of a loader. */
export class Loader {
  private readonly parts: LoaderParts;
  private readonly holdMs: number;
  /**
   * The loads on this thread. They are found by lease, not by key, so that no caller joins a load
   * which a write has superseded.
   */
  private readonly flights = new Map<string, Flight>();

  constructor(parts: LoaderParts) {
    this.parts = parts;
    // One time-out for the queue, and one for the call.
    this.holdMs = 2 * parts.config.timeoutMs + LEASE_MARGIN_MS;
  }

  accepts(key: string): boolean {
    return this.parts.source.accepts(key);
  }

  async get(key: string, disconnect: DisconnectSignal): Promise<LoaderAnswer> {
    let found = await this.look(key);
    if (found.outcome !== 'pending') return found;

    const { config, observer } = this.parts;
    const forwarded = found.hasStale ? 'stale' : 'miss';
    const deadlineMs = performance.now() + this.holdMs;
    if (found.flight === undefined) observer.collapsed(config.name);
    while (found.outcome === 'pending') {
      const { flight, lease, hasStale }: Pending = found;
      const result = await (flight?.result ?? this.wait(key, lease, disconnect, deadlineMs));
      if (result !== undefined) {
        const fallback = hasStale && isError(result) ? await this.fallBack(key) : undefined;
        return { ...(fallback ?? result), forwarded, collapsed: flight === undefined };
      }
      found = await this.look(key);
    }
    return { ...found, forwarded, collapsed: true };
  }

  close(): void {
    this.parts.permits.close();
  }

  /** Answers from the cache if it can, and begins a load if one is due and none is running. */
  private async look(key: string): Promise<LoaderAnswer | Pending> {
    const { config, observer } = this.parts;
    const found = await this.acquire(key);
    switch (found.outcome) {
      case 'entry':
        return { ...found, outcome: 'value' };
      case 'absent':
        return { outcome: 'not_found' };
      case 'leased':
      case 'computing': {
        const { lease, stale } = found;
        const flight = found.outcome === 'leased' ? this.begin(key, lease) : undefined;
        if (stale === undefined || stale.staleForMs >= config.staleMs) {
          return { outcome: 'pending', lease, hasStale: stale !== undefined, flight };
        }
        observer.servedStale(config.name);
        return staleValue(stale);
      }
      default:
        return found;
    }
  }

  private begin(key: string, lease: string): Flight {
    const loading = load(this.parts, { key, cacheKey: this.cacheKey(key), lease });
    const flight = new Flight(loading, () => this.flights.delete(lease));
    this.flights.set(lease, flight);
    return flight;
  }

  /**
   * Waits for another caller's load. Gives `undefined` if its lease ended without a note of a
   * failure or a "not found". The caller should then read the key again.
   */
  private async wait(
    key: string,
    lease: string,
    disconnect: DisconnectSignal,
    deadlineMs: number,
  ): Promise<LoadResult | undefined> {
    const { store, waiters } = this.parts;
    const watch = async (signal: AbortSignal): Promise<LoadResult | undefined> => {
      const { note } = await store.awaitLeaseEnd(this.cacheKey(key), lease, signal);
      return note === undefined ? undefined : readNote(note);
    };
    // A load on this thread can hand over even a value that the store would not take.
    const begin = (signal: AbortSignal): Promise<LoadResult | undefined> =>
      this.flights.get(lease)?.join(signal) ?? watch(signal);
    return waiters.wait(begin, disconnect, deadlineMs - performance.now());
  }

  /** Reads the stale value anew: during the load it may have been deleted, or grown too old. */
  private async fallBack(key: string): Promise<LoaderAnswer | undefined> {
    const { config, store, observer } = this.parts;
    if (config.staleIfErrorMs === 0) return undefined;
    const found = await this.acquire(key);
    if (found.outcome === 'entry') return { ...found, outcome: 'value' };
    if (found.outcome !== 'leased' && found.outcome !== 'computing') return undefined;
    const { lease, stale } = found;
    if (found.outcome === 'leased') {
      await store.execute({ op: 'lease.release', key: this.cacheKey(key), lease });
    }
    if (stale === undefined || stale.staleForMs >= config.staleIfErrorMs) return undefined;
    observer.servedStale(config.name);
    return staleValue(stale);
  }

  private acquire(key: string): Awaitable<ResultByOperation['lease.acquire']> {
    return this.parts.store.execute({
      op: 'lease.acquire',
      key: this.cacheKey(key),
      holdMs: this.holdMs,
      forLoader: true,
    });
  }

  private cacheKey(key: string): string {
    return `${this.parts.config.name}/${key}`;
  }
}

function isError({ outcome }: LoadResult): boolean {
  return outcome !== 'value' && outcome !== 'not_found' && outcome !== 'caller_left';
}
