import { type Address, type Arena, NONE, WORD_BYTES } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import type { Unpublished } from '../../../store/change-feed.js';
import { expiresAtMs, EXPIRY_WORDS, expiryOf, finiteOrNull, hasPassed, holdsValue, ttlMsUntil } from '../../../store/embedded/records/record.js';
import { type Loading, Records, type Stored } from '../../../store/embedded/records/records.js';
import { DirtyKeys } from '../../../store/embedded/state/dirty-keys.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import type { Keyless, ResultOf } from '../../../store/key-spaces.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import type { CounterIncrement, CounterOperation, CounterSet } from '../operations.js';
import type { CounterState, IncrementRefused, ListedCounter } from '../operations.js';
import { COUNTER_FIXED_WORDS, counterValue, createCounter, hasUnpublished, hasWideSums, nextCounter, unpublishedOf, WIDE_SUMS_WORDS } from './counter-record.js';

export const embedded: EmbeddedSpace<'counters'> = {
  isEvictable: false,
  countsExpiries: true,
  rootSlots: (most) => most,
  carve(arena, { bits }) {
    const [changed, removed] = [new DirtyKeys(arena, bits), new DirtyKeys(arena, bits)];
    return (state, space) => new Counters(state, space, changed, removed);
  },
};

/** What each counter operation makes of the record it finds. */
export class Counters extends Records<'counters'> {
  readonly space: Space;
  /** Counters that the collector has to look at: all that changed, and those that are gone. */
  readonly changed: DirtyKeys;
  readonly removed: DirtyKeys;
  private readonly arena: Arena;
  private readonly state: SharedState;

  constructor(state: SharedState, space: Space, changed: DirtyKeys, removed: DirtyKeys) {
    super();
    this.arena = state.arena;
    this.state = state;
    this.space = space;
    this.changed = changed;
    this.removed = removed;
  }

  decide(operation: CounterOperation, edit: Edit): ResultOf<'counters'> {
    switch (operation.op) {
      case 'counter.increment':
        return this.increment(operation, edit);
      case 'counter.set':
        return this.set(operation, edit);
      case 'counter.get':
        return this.read(edit) ?? { outcome: 'absent' };
      case 'counter.delete': {
        const last = this.read(edit);
        if (last !== undefined) this.remove(edit);
        return last ?? { outcome: 'absent' };
      }
    }
  }

  list(edit: Edit): ListedCounter | undefined {
    const counter = this.read(edit);
    return counter && { key: edit.key.toString(), value: counter.value, ttlMs: counter.ttlMs };
  }

  save(edit: Edit, skewMs: number): Keyless<'counters'> | undefined {
    return this.isPresent(edit) ? this.itemOf(edit.current, skewMs) : undefined;
  }

  itemOf(record: Address, skewMs = 0): Keyless<'counters'> {
    const expiryMs = finiteOrNull(expiresAtMs(this.arena, record) + skewMs);
    return { kind: 'counter', value: counterValue(this.arena, record), expiresAtMs: expiryMs };
  }

  restore(item: Keyless<'counters'>, shiftMs: number, edit: Edit): void {
    const expiryMs = (item.expiresAtMs ?? Infinity) + shiftMs;
    if (hasPassed(expiryMs, edit)) this.remove(edit);
    else this.write(edit, item.value, expiryMs);
  }

  /** Unlike `restore`, it replaces the unpublished increments too. */
  override load({ item, unpublished }: Stored<'counters'>, loading: Loading, edit: Edit): void {
    const expiryMs = (item?.expiresAtMs ?? Infinity) + loading.shiftMs;
    if (item === undefined || expiryMs <= loading.nowMs) {
      edit.next = unpublished ? createCounter(edit, undefined, Infinity, unpublished) : NONE;
      return;
    }
    if (edit.current === NONE && !loading.isAdmitted) {
      this.state.budget.admit(COUNTER_FIXED_WORDS + edit.key.wordCount);
    }
    edit.next = createCounter(edit, item.value, expiryMs, unpublished);
  }

  override unpublishedOf(record: Address): Unpublished | undefined {
    return hasUnpublished(this.arena, record) ? unpublishedOf(this.arena, record) : undefined;
  }

  override threadExited(): void {
    this.changed.markAll();
  }

  read(edit: Edit): CounterState | undefined {
    if (!this.isPresent(edit)) return undefined;
    const ttlMs = ttlMsUntil(edit, expiresAtMs(this.arena, edit.current));
    return { outcome: 'counter', value: counterValue(this.arena, edit.current), ttlMs };
  }

  increment(
    operation: Omit<CounterIncrement, 'op' | 'key'>,
    edit: Edit,
  ): CounterState | IncrementRefused {
    const { by, min, max } = operation;
    const isPresent = this.isPresent(edit);
    const before = isPresent ? counterValue(this.arena, edit.current) : 0n;
    const expiryMs = isPresent ? expiresAtMs(this.arena, edit.current) : Infinity;
    const value = before + by;

    const passesMax = max !== undefined && by > 0n && value > max;
    const passesMin = min !== undefined && by < 0n && value < min;
    if (passesMax || passesMin || BigInt.asIntN(64, value) !== value) {
      const outcome = passesMax || passesMin ? 'out_of_bounds' : 'overflow';
      return { outcome, value: before, ttlMs: ttlMsUntil(edit, expiryMs) };
    }
    const nextExpiryMs =
      expiryMs === Infinity ? expiryOf(operation, edit, this.state.skewMs) : expiryMs;
    return this.write(edit, value, nextExpiryMs, by);
  }

  /**
   * An increment without bounds, for a caller that wants to hear only of a refusal. The short cut
   * for a live counter builds no result, which saves about a seventh of a line's cost.
   */
  add(by: bigint, edit: Edit): IncrementRefused | undefined {
    const { arena, state } = this;
    const { current } = edit;
    if (holdsValue(arena.words, current)) {
      const expiryMs = expiresAtMs(arena, current);
      const value = counterValue(arena, current) + by;
      if (edit.isBefore(expiryMs) && BigInt.asIntN(64, value) === value) {
        edit.next = nextCounter(edit, value, expiryMs, state.feedsChanges ? by : 0n, state.budget);
        return undefined;
      }
    }
    const result = this.increment({ by }, edit);
    return result.outcome === 'counter' ? undefined : result;
  }

  private set(operation: CounterSet, edit: Edit): ResultOf<'counters'> {
    const { value, expect } = operation;
    const counter = this.read(edit);
    const before = counter?.value ?? 0n;
    if (expect !== undefined && expect !== before) {
      return { outcome: 'precondition_failed', value: before };
    }
    const expiryMs =
      counter && operation.keepsExpiry
        ? expiresAtMs(this.arena, edit.current)
        : expiryOf(operation, edit, this.state.skewMs);
    return this.write(edit, value, expiryMs);
  }

  /** Increments that the publisher has yet to collect outlive their counter. */
  override remove(edit: Edit): void {
    const { current } = edit;
    edit.next = hasUnpublished(this.arena, current)
      ? nextCounter(edit, undefined, Infinity, 0n, this.state.budget)
      : NONE;
  }

  write(edit: Edit, value: bigint, expiryMs: number, increment = 0n): CounterState {
    const { budget, feedsChanges } = this.state;
    const { current } = edit;
    const expiryWords = expiryMs === Infinity ? 0 : EXPIRY_WORDS;
    // Replacing a counter with one of its size frees as much as it takes, and needs no budget.
    if (!holdsValue(this.arena.words, current)) {
      budget.admit(COUNTER_FIXED_WORDS + expiryWords + edit.key.wordCount);
    } else if (expiryWords > 0 && expiresAtMs(this.arena, current) === Infinity) {
      budget.admitGrowth(expiryWords);
    }
    edit.next = nextCounter(edit, value, expiryMs, feedsChanges ? increment : 0n, budget);
    return { outcome: 'counter', value, ttlMs: ttlMsUntil(edit, expiryMs) };
  }

  /** Later writers count on the mark of the first, who may have stalled before making it. */
  override superseding({ hash }: Key): void {
    if (this.state.feedsChanges) this.changed.mark(hash);
  }

  override committed({ hash }: Key, before: Address, after: Address): void {
    const { changed, removed } = this;
    if (!this.state.feedsChanges) return;
    // One with unpublished increments is marked already, or the collector is about to see this write.
    if (!hasUnpublished(this.arena, before)) changed.mark(hash);
    if (this.transientBytes(after) > 0) removed.mark(hash);
  }

  override transientBytes(record: Address): number {
    const { words } = this.arena;
    if (!holdsValue(words, record)) return footprintWords(words, record) * WORD_BYTES;
    return hasWideSums(words, record) ? WIDE_SUMS_WORDS * WORD_BYTES : 0;
  }

  private isPresent(edit: Edit): boolean {
    const { arena } = this;
    return holdsValue(arena.words, edit.current) && edit.isBefore(expiresAtMs(arena, edit.current));
  }
}
