import { NONE } from '../../../memory/arena.js';
import type {
  LeaseAcquire,
  LeaseExtend,
  LeaseOperation,
  LeaseRelease,
  StaleEntry,
} from '../operations.js';
import type { Edit } from '../../../trie/edit.js';
import type { Result } from '../../../store/key-spaces.js';
import type { Lease, StoredValue } from './entry-record.js';
import { formatSerial } from '../../../store/embedded/records/serials.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import { EXTERNAL_HOLDER } from '../../../store/embedded/state/thread-generations.js';
import type { Cache } from './cache.js';

export type LeasesState = Pick<SharedState, 'serials' | 'generations' | 'policy' | 'entries'>;

/**
 * What each lease operation makes of the record it finds. A lease lives in the record of its cache
 * entry, so any put or delete of the key ends it in the same step.
 */
export class Leases {
  private readonly state: LeasesState;
  private readonly cache: Cache;

  constructor(state: LeasesState, cache: Cache) {
    this.state = state;
    this.cache = cache;
  }

  decide(operation: LeaseOperation, edit: Edit): Result {
    // No lease outlives the process, so the log needs only the loss of a value.
    edit.isLogged = false;
    if (operation.op === 'lease.acquire') return this.acquire(operation, edit);
    const lease = this.cache.leaseHeldAs(operation.lease, edit);
    if (lease === undefined) return { outcome: 'lease_lost' };
    if (operation.op === 'lease.extend') this.extend(operation, lease, edit);
    else this.release(operation, edit);
    return { outcome: 'done' };
  }

  private acquire({ holdMs, forLoader }: LeaseAcquire, edit: Edit): Result {
    const { entries, serials, generations } = this.state;
    if (this.cache.isFresh(edit)) return this.cache.hit(edit);
    if (
      forLoader &&
      edit.current !== NONE &&
      edit.isBefore(entries.notFoundUntilMs(edit.current))
    ) {
      this.state.policy.recordHit(edit.current);
      return { outcome: 'absent' };
    }
    const stale = this.staleEntry(edit);
    let lease = this.cache.liveLease(edit);
    const outcome = lease === undefined ? 'leased' : 'computing';
    if (lease === undefined) {
      const holder = forLoader ? generations.own() : EXTERNAL_HOLDER;
      lease = { id: serials.next(), untilMs: edit.nowMs() + holdMs, holder };
      edit.next = this.cache.create(edit, this.staleValue(edit), lease);
    }
    return { outcome, lease: formatSerial(lease.id), ttlMs: lease.untilMs - edit.nowMs(), stale };
  }

  private extend({ holdMs }: LeaseExtend, lease: Lease, edit: Edit): void {
    const untilMs = edit.nowMs() + holdMs;
    edit.next = this.cache.create(edit, this.staleValue(edit), { ...lease, untilMs });
  }

  private release({ notFoundMs }: LeaseRelease, edit: Edit): void {
    if (notFoundMs === undefined) {
      const value = this.staleValue(edit);
      edit.next = value === undefined ? NONE : this.cache.create(edit, value);
    } else {
      edit.isLogged = this.isStale(edit);
      edit.next = notFoundMs === 0 ? NONE : this.cache.createNotFound(edit, notFoundMs);
    }
  }

  private isStale(edit: Edit): boolean {
    return edit.current !== NONE && edit.isBefore(this.state.entries.staleUntilMs(edit.current));
  }

  private staleValue(edit: Edit): StoredValue | undefined {
    return this.isStale(edit) ? this.state.entries.value(edit.current) : undefined;
  }

  private staleEntry(edit: Edit): StaleEntry | undefined {
    if (!this.isStale(edit)) return undefined;
    const { value, contentType, contentEncoding, etag } = this.cache.hit(edit);
    const staleForMs = edit.nowMs() - this.state.entries.freshUntilMs(edit.current);
    return { value, contentType, contentEncoding, etag, staleForMs };
  }
}
