import type { DisconnectSignal } from '../../../http/route.js';
import { type LeaseAnswer, staleValue } from './answers.js';
import { isUnanswered, type MemoParts } from './waiters.js';

export interface LeaseRequest {
  key: string;
  holdMs: number;
  waitMs: number;
}

/** Gives the value, or the right to compute it, waiting while another has that right. */
export async function valueOrLease(
  { store, waiters, observer }: MemoParts,
  { key, holdMs, waitMs }: LeaseRequest,
  disconnect: DisconnectSignal,
): Promise<LeaseAnswer> {
  const deadlineMs = performance.now() + waitMs;
  let hasWaited = false;
  for (;;) {
    const found = await store.execute({ op: 'lease.acquire', key, holdMs });
    switch (found.outcome) {
      case 'entry':
        return hasWaited
          ? { ...found, outcome: 'value', forwarded: 'miss', collapsed: true }
          : { ...found, outcome: 'value' };
      case 'leased': {
        const { lease, ttlMs, stale } = found;
        if (!disconnect().aborted) {
          return { outcome: 'leased', lease, ttlMs, forwarded: stale ? 'stale' : 'miss' };
        }
        // The caller has left. Unless its lease is released, the others wait until it runs out.
        await store.execute({ op: 'lease.release', key, lease });
        return { outcome: 'caller_left' };
      }
      case 'computing': {
        if (found.stale) {
          observer.servedStale(undefined);
          return staleValue(found.stale);
        }
        const end = await waiters.wait(
          (signal) => {
            if (!hasWaited) observer.collapsed(undefined);
            hasWaited = true;
            return store.awaitLeaseEnd(key, found.lease, signal);
          },
          disconnect,
          deadlineMs - performance.now(),
        );
        if (isUnanswered(end)) return end;
        break;
      }
      case 'absent':
        throw new Error('the store told a lease route of a cached "not found"');
      default:
        return found;
    }
  }
}
