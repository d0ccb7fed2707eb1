import { type Address, type Arena, NONE, WORD_BYTES } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import type {
  CounterIncrement,
  CounterOperation,
  CounterSet,
  CounterState,
  IncrementRefused,
} from '../operations.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import type { Result } from '../../../store/key-spaces.js';
import { COUNTER_FIXED_WORDS, counterValue, hasUnpublished } from './counter-record.js';
import { hasWideSums, nextCounter, WIDE_SUMS_WORDS } from './counter-record.js';
import { expiresAtMs, EXPIRY_WORDS, expiryOf, holdsValue, ttlMsUntil } from '../../../store/embedded/records/record.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { SpaceOwner } from '../../../store/embedded/state/space.js';

export type CountersState = Pick<
  SharedState,
  'arena' | 'skewMs' | 'feedsChanges' | 'changed' | 'removed' | 'counters' | 'budget'
>;

/** What each counter operation makes of the record it finds. */
export class Counters implements SpaceOwner {
  private readonly arena: Arena;
  private readonly state: CountersState;

  constructor(state: CountersState) {
    this.arena = state.arena;
    this.state = state;
    state.counters.owner = this;
  }

  decide(operation: CounterOperation, edit: Edit): Result {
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

  private set(operation: CounterSet, edit: Edit): Result {
    const { value, expect } = operation;
    const before = this.read(edit)?.value ?? 0n;
    if (expect !== undefined && expect !== before) {
      return { outcome: 'precondition_failed', value: before };
    }
    return this.write(edit, value, expiryOf(operation, edit, this.state.skewMs));
  }

  /** Increments that the publisher has yet to collect outlive their counter. */
  remove(edit: Edit): void {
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
  superseding({ hash }: Key): void {
    if (this.state.feedsChanges) this.state.changed.mark(hash);
  }

  committed({ hash }: Key, before: Address, after: Address): void {
    const { changed, removed, feedsChanges } = this.state;
    if (!feedsChanges) return;
    // One with unpublished increments is marked already, or the collector is about to see this write.
    if (!hasUnpublished(this.arena, before)) changed.mark(hash);
    if (this.transientBytes(after) > 0) removed.mark(hash);
  }

  transientBytes(record: Address): number {
    const { words } = this.arena;
    if (!holdsValue(words, record)) return footprintWords(words, record) * WORD_BYTES;
    return hasWideSums(words, record) ? WIDE_SUMS_WORDS * WORD_BYTES : 0;
  }

  private isPresent(edit: Edit): boolean {
    const { arena } = this;
    return holdsValue(arena.words, edit.current) && edit.isBefore(expiresAtMs(arena, edit.current));
  }
}
