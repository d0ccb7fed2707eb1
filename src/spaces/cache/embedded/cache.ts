import { type Address, NONE, WORD_BYTES } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import type { CacheDelete, CacheEntry, CacheOperation } from '../operations.js';
import type { CachePut, CacheTouch, EtagMatch } from '../operations.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import type { Result } from '../../../store/key-spaces.js';
import { packContent, unpackContent } from './entry-content.js';
import type { EntryRecords, Lease, StoredValue } from './entry-record.js';
import { expiryOf, holdsValue, ttlMsUntil } from '../../../store/embedded/records/record.js';
import { formatSerial } from '../../../store/embedded/records/serials.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import { PLAIN_OWNER } from '../../../store/embedded/state/space.js';

export type CacheState = Pick<
  SharedState,
  | 'arena'
  | 'serials'
  | 'generations'
  | 'leaseSignals'
  | 'policy'
  | 'cache'
  | 'budget'
  | 'skewMs'
  | 'entries'
>;

/** What each cache operation makes of the record it finds. */
export class Cache {
  private readonly state: CacheState;
  private readonly records: EntryRecords;

  constructor(state: CacheState) {
    this.state = state;
    this.records = state.entries;
    state.cache.owner = {
      ...PLAIN_OWNER,
      committed: this.afterCommit.bind(this),
      transientBytes: (record) =>
        this.records.hasLease(record) ? footprintWords(state.arena.words, record) * WORD_BYTES : 0,
    };
  }

  decide(operation: CacheOperation, edit: Edit): Result {
    switch (operation.op) {
      case 'cache.get':
        return this.isFresh(edit) ? this.hit(edit) : { outcome: 'absent' };
      case 'cache.put':
        return this.put(operation, edit);
      case 'cache.touch':
        return this.touch(operation, edit);
      case 'cache.delete':
        return this.delete(operation, edit);
    }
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
    this.state.policy.recordHit(edit.current);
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
    const { budget, cache, arena } = this.state;
    budget.admit(this.records.wordsNeeded(edit, value));
    if (value && !holdsValue(arena.words, edit.current)) budget.admitEntry(cache.size());
    return this.withUsage(this.records.create(edit, value, lease), edit);
  }

  createNotFound(edit: Edit, ttlMs: number): Address {
    this.state.budget.admit(this.records.wordsNeeded(edit));
    return this.withUsage(this.records.createNotFound(edit, edit.nowMs() + ttlMs), edit);
  }

  private afterCommit({ hash }: Key, before: Address, after: Address): void {
    const { arena, policy, leaseSignals } = this.state;
    if (this.records.hasLease(before)) leaseSignals.signal(hash);
    const isNew = after !== NONE && !holdsValue(arena.words, before);
    if (isNew && !this.records.hasLease(after)) policy.admit(hash, after);
  }

  private withUsage(record: Address, edit: Edit): Address {
    this.state.policy.recordWrite(record, edit.current);
    return record;
  }

  private put(operation: CachePut, edit: Edit): Result {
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

  private touch(operation: CacheTouch, edit: Edit): Result {
    if (!this.isFresh(edit)) return { outcome: 'absent' };
    const value = this.records.value(edit.current);
    const staleMs = value.freshUntilMs === Infinity ? 0 : value.staleUntilMs - value.freshUntilMs;
    const freshUntilMs = expiryOf(operation, edit, this.state.skewMs);
    edit.next = this.create(edit, { ...value, freshUntilMs, staleUntilMs: freshUntilMs + staleMs });
    return { outcome: 'done' };
  }

  private delete({ ifMatch }: CacheDelete, edit: Edit): Result {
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
