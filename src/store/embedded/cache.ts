import { type Address, NONE } from '../../memory/arena.js';
import type { Edit } from '../../trie/edit.js';
import type { CacheDelete, CacheOperation, CachePut, CacheTouch } from '../operations.js';
import type { EtagMatch } from '../operations.js';
import type { CacheEntry, Result } from '../results.js';
import type { Budget } from './budget.js';
import { packContent, unpackContent } from './entry-content.js';
import type { EntryRecords, Lease, StoredValue } from './entry-record.js';
import { expiryAfter, ttlMsUntil } from './record.js';
import type { Serials } from './serials.js';

/** What each cache operation makes of the record it finds. */
export class Cache {
  private readonly records: EntryRecords;
  private readonly budget: Budget;
  private readonly serials: Serials;

  constructor(records: EntryRecords, budget: Budget, serials: Serials) {
    this.records = records;
    this.budget = budget;
    this.serials = serials;
  }

  decide(operation: CacheOperation, edit: Edit): Result {
    switch (operation.op) {
      case 'cache.get':
        return this.isFresh(edit) ? this.entry(edit) : { outcome: 'absent' };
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

  create(edit: Edit, value: StoredValue | undefined, lease?: Lease): Address {
    this.budget.admit(this.records.wordsNeeded(edit, value));
    return this.records.create(edit, value, lease);
  }

  private put(operation: CachePut, edit: Edit): Result {
    const { ifMatch, ifNoneMatch } = operation;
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
    const freshUntilMs = expiryAfter(edit, operation.ttlMs);
    const staleUntilMs = freshUntilMs + (operation.staleMs ?? 0);
    const content = packContent(operation);
    return this.create(edit, { content, etag: this.serials.next(), freshUntilMs, staleUntilMs });
  }

  private touch({ ttlMs }: CacheTouch, edit: Edit): Result {
    if (!this.isFresh(edit)) return { outcome: 'absent' };
    const value = this.records.value(edit.current);
    const staleMs = value.freshUntilMs === Infinity ? 0 : value.staleUntilMs - value.freshUntilMs;
    const freshUntilMs = expiryAfter(edit, ttlMs);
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
