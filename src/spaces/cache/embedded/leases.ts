import { type Address, NONE } from '../../../memory/arena.js';
import { formatSerial } from '../../../store/embedded/records/serials.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import { EXTERNAL_HOLDER } from '../../../store/embedded/state/thread-generations.js';
import type { ResultOf } from '../../../store/key-spaces.js';
import type { Edit } from '../../../trie/edit.js';
import type { CacheEntry, LeaseAcquire, LeaseExtend } from '../operations.js';
import type { LeaseOperation, LeaseRelease, StaleEntry } from '../operations.js';
import type { EntryRecords, Lease, StoredValue } from './entry-record.js';
import type { EvictionPolicy } from './eviction/eviction-policy.js';

/** What leases need of the cache's entries. */
interface Entries {
  readonly records: EntryRecords;
  readonly policy: EvictionPolicy;
  isFresh(edit: Edit): boolean;
  hit(edit: Edit): CacheEntry;
  liveLease(edit: Edit): Lease | undefined;
  leaseHeldAs(id: string, edit: Edit): Lease | undefined;
  create(edit: Edit, value: StoredValue | undefined, lease?: Lease): Address;
  createNotFound(edit: Edit, ttlMs: number): Address;
}

/**
 * What each lease operation makes of the record it finds. A lease lives in the record of its cache
 * entry, so any put or delete of the key ends it in the same step.
 */
export class Leases {
  private readonly state: SharedState;
  private readonly cache: Entries;

  constructor(state: SharedState, cache: Entries) {
    this.state = state;
    this.cache = cache;
  }

  decide(operation: LeaseOperation, edit: Edit): ResultOf<'cache'> {
    // No lease outlives the process, so the log needs only the loss of a value.
    edit.isLogged = false;
    if (operation.op === 'lease.acquire') return this.acquire(operation, edit);
    const lease = this.cache.leaseHeldAs(operation.lease, edit);
    if (lease === undefined) return { outcome: 'lease_lost' };
    if (operation.op === 'lease.extend') this.extend(operation, lease, edit);
    else this.release(operation, edit);
    return { outcome: 'done' };
  }

  private acquire({ holdMs, forLoader }: LeaseAcquire, edit: Edit): ResultOf<'cache'> {
    const { serials, generations } = this.state;
    if (this.cache.isFresh(edit)) return this.cache.hit(edit);
    if (
      forLoader &&
      edit.current !== NONE &&
      edit.isBefore(this.cache.records.notFoundUntilMs(edit.current))
    ) {
      this.cache.policy.recordHit(edit.current);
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
    return edit.current !== NONE && edit.isBefore(this.cache.records.staleUntilMs(edit.current));
  }

  private staleValue(edit: Edit): StoredValue | undefined {
    return this.isStale(edit) ? this.cache.records.value(edit.current) : undefined;
  }

  private staleEntry(edit: Edit): StaleEntry | undefined {
    if (!this.isStale(edit)) return undefined;
    const { value, contentType, contentEncoding, etag } = this.cache.hit(edit);
    const staleForMs = edit.nowMs() - this.cache.records.freshUntilMs(edit.current);
    return { value, contentType, contentEncoding, etag, staleForMs };
  }
}
