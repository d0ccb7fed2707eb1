import { type Address, NONE, WORD_BYTES } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import { expiryOf, finiteOrNull, hasPassed } from '../../../store/embedded/records/record.js';
import { holdsValue, ttlMsUntil } from '../../../store/embedded/records/record.js';
import { Records } from '../../../store/embedded/records/records.js';
import { formatSerial } from '../../../store/embedded/records/serials.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import type { Keyless, ResultOf } from '../../../store/key-spaces.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import type { CacheDelete, CacheEntry, CacheOperation, CachePut } from '../operations.js';
import type { CacheTouch, EtagMatch, LeaseOperation, ListedEntry } from '../operations.js';
import { packContent, unpackContent } from './entry-content.js';
import { EntryRecords, formatEtag, type Lease } from './entry-record.js';
import { parseEtag, type StoredValue } from './entry-record.js';
import { EvictionPolicy } from './eviction/eviction-policy.js';
import { LeaseSignals } from './lease-signals.js';
import { Leases } from './leases.js';

export const embedded: EmbeddedSpace<'cache'> = {
  isEvictable: true,
  countsExpiries: true,
  rootSlots: (most, { maxEntries }) => Math.min(most, maxEntries),
  carve(arena, _root, { maxEntries }) {
    const [signals, policy] = [new LeaseSignals(arena), new EvictionPolicy(arena, maxEntries)];
    return (state, space) => new Cache(state, space, signals, policy);
  },
};

/** What each cache operation makes of the record it finds. */
export class Cache extends Records<'cache'> {
  readonly space: Space;
  readonly records: EntryRecords;
  readonly leaseSignals: LeaseSignals;
  readonly policy: EvictionPolicy;
  private readonly state: SharedState;
  private readonly leases: Leases;

  constructor(state: SharedState, space: Space, signals: LeaseSignals, policy: EvictionPolicy) {
    super();
    this.state = state;
    this.space = space;
    this.records = new EntryRecords(state.arena);
    this.leaseSignals = signals;
    this.policy = policy;
    this.leases = new Leases(state, this);
  }

  decide(operation: CacheOperation | LeaseOperation, edit: Edit): ResultOf<'cache'> {
    switch (operation.op) {
      case 'cache.get':
        return this.isFresh(edit) ? this.hit(edit) : { outcome: 'absent' };
      case 'cache.put':
        return this.put(operation, edit);
      case 'cache.touch':
        return this.touch(operation, edit);
      case 'cache.delete':
        return this.delete(operation, edit);
      case 'lease.acquire':
      case 'lease.extend':
      case 'lease.release':
        return this.leases.decide(operation, edit);
    }
  }

  list(edit: Edit): ListedEntry | undefined {
    if (!this.isFresh(edit)) return undefined;
    const { records } = this;
    return {
      key: edit.key.toString(),
      bytes: records.valueBytes(edit.current),
      etag: records.etag(edit.current),
      ttlMs: ttlMsUntil(edit, records.freshUntilMs(edit.current)),
    };
  }

  save(edit: Edit, skewMs: number): Keyless<'cache'> | undefined {
    const isKept = edit.current !== NONE && edit.isBefore(this.records.staleUntilMs(edit.current));
    return isKept ? this.itemOf(edit.current, skewMs) : undefined;
  }

  itemOf(record: Address, skewMs = 0): Keyless<'cache'> {
    const { content, etag, freshUntilMs, staleUntilMs } = this.records.value(record);
    const { value, contentType, contentEncoding } = unpackContent(content.headerCode, content.tail);
    return {
      kind: 'entry',
      value,
      contentType,
      contentEncoding,
      etag: formatEtag(etag),
      expiresAtMs: finiteOrNull(freshUntilMs + skewMs),
      staleMs: freshUntilMs === Infinity ? 0 : staleUntilMs - freshUntilMs,
    };
  }

  restore(item: Keyless<'cache'>, shiftMs: number, edit: Edit): void {
    const freshUntilMs = (item.expiresAtMs ?? Infinity) + shiftMs;
    const staleUntilMs = freshUntilMs + item.staleMs;
    if (hasPassed(staleUntilMs, edit)) return this.remove(edit);
    const etag = item.etag === undefined ? this.state.serials.next() : parseEtag(item.etag);
    edit.next = this.create(edit, { content: packContent(item), etag, freshUntilMs, staleUntilMs });
  }

  /** A record with a lease cannot be evicted. */
  override transientBytes(record: Address): number {
    const { words } = this.state.arena;
    return this.records.hasLease(record) ? footprintWords(words, record) * WORD_BYTES : 0;
  }

  override threadExited(): void {
    this.leaseSignals.signalAll();
  }

  isFresh(edit: Edit): boolean {
    return edit.current !== NONE && edit.isBefore(this.records.freshUntilMs(edit.current));
  }

  entry(edit: Edit): CacheEntry {
    const { records } = this;
    const { headerCode, tail } = records.content(edit.current);
    const { value, contentType, contentEncoding } = unpackContent(headerCode, tail);
    const etag = records.etag(edit.current);
    const ttlMs = ttlMsUntil(edit, records.freshUntilMs(edit.current));
    return { outcome: 'entry', value, contentType, contentEncoding, etag, ttlMs };
  }

  hit(edit: Edit): CacheEntry {
    this.policy.recordHit(edit.current);
    return this.entry(edit);
  }

  liveLease(edit: Edit): Lease | undefined {
    const lease = this.records.lease(edit.current);
    return lease && this.state.generations.isAlive(lease.holder) && edit.isBefore(lease.untilMs)
      ? lease
      : undefined;
  }

  leaseHeldAs(id: string, edit: Edit): Lease | undefined {
    const lease = this.liveLease(edit);
    return lease && formatSerial(lease.id) === id ? lease : undefined;
  }

  create(edit: Edit, value: StoredValue | undefined, lease?: Lease): Address {
    const { budget, arena } = this.state;
    budget.admit(this.records.wordsNeeded(edit, value));
    if (value && !holdsValue(arena.words, edit.current)) budget.admitEntry(this.space.size());
    return this.withUsage(this.records.create(edit, value, lease), edit);
  }

  createNotFound(edit: Edit, ttlMs: number): Address {
    this.state.budget.admit(this.records.wordsNeeded(edit));
    return this.withUsage(this.records.createNotFound(edit, edit.nowMs() + ttlMs), edit);
  }

  override committed({ hash }: Key, before: Address, after: Address): void {
    const { policy, leaseSignals } = this;
    if (this.records.hasLease(before)) leaseSignals.signal(hash);
    const isNew = after !== NONE && !holdsValue(this.state.arena.words, before);
    if (isNew && !this.records.hasLease(after)) policy.admit(hash, after);
  }

  private withUsage(record: Address, edit: Edit): Address {
    this.policy.recordWrite(record, edit.current);
    return record;
  }

  private put(operation: CachePut, edit: Edit): ResultOf<'cache'> {
    const { ifMatch, ifNoneMatch, lease } = operation;
    if (lease !== undefined && !this.leaseHeldAs(lease, edit)) return { outcome: 'lease_lost' };
    const isFresh = this.isFresh(edit);
    if (
      (ifMatch !== undefined && !(isFresh && this.matches(edit, ifMatch))) ||
      (ifNoneMatch !== undefined && isFresh && this.matches(edit, ifNoneMatch))
    ) {
      return { outcome: 'precondition_failed' };
    }
    // Copying a large value anew for each attempt would lose every race to small writers.
    edit.next = edit.draft === NONE ? this.createFrom(operation, edit) : edit.draft;
    return { outcome: 'stored', created: !isFresh, etag: this.records.etag(edit.next) };
  }

  private createFrom(operation: CachePut, edit: Edit): Address {
    const freshUntilMs = expiryOf(operation, edit, this.state.skewMs);
    const staleUntilMs = freshUntilMs + (operation.staleMs ?? 0);
    const content = packContent(operation);
    return this.create(edit, {
      content,
      etag: this.state.serials.next(),
      freshUntilMs,
      staleUntilMs,
    });
  }

  private touch(operation: CacheTouch, edit: Edit): ResultOf<'cache'> {
    if (!this.isFresh(edit)) return { outcome: 'absent' };
    const value = this.records.value(edit.current);
    const staleMs = value.freshUntilMs === Infinity ? 0 : value.staleUntilMs - value.freshUntilMs;
    const freshUntilMs = expiryOf(operation, edit, this.state.skewMs);
    edit.next = this.create(edit, { ...value, freshUntilMs, staleUntilMs: freshUntilMs + staleMs });
    return { outcome: 'done' };
  }

  private delete({ ifMatch }: CacheDelete, edit: Edit): ResultOf<'cache'> {
    if (!holdsValue(this.state.arena.words, edit.current)) this.state.log?.checkAbsenceIsLogged();
    const isFresh = this.isFresh(edit);
    if (ifMatch !== undefined && !(isFresh && this.matches(edit, ifMatch))) {
      return { outcome: 'precondition_failed' };
    }
    // Even when the answer is "absent": a stale value or a lease goes too.
    edit.next = NONE;
    return { outcome: isFresh ? 'done' : 'absent' };
  }

  private matches(edit: Edit, match: EtagMatch): boolean {
    return match === '*' || match.includes(this.records.etag(edit.current));
  }
}
