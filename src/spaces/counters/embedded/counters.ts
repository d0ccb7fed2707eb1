import { type Address, type Arena, NONE, WORD_BYTES } from '../../../memory/arena.js';
import { footprintWords } from '../../../memory/block.js';
import type { Unpublished } from '../../../store/change-feed.js';
import { HoldTable } from '../../../store/embedded/records/hold-table.js';
import {
  expiresAtMs,
  EXPIRY_WORDS,
  expiryOf,
  finiteOrNull,
  hasPassed,
  holdsValue,
  ttlMsUntil,
} from '../../../store/embedded/records/record.js';
import { type Loading, Records, type Stored } from '../../../store/embedded/records/records.js';
import { DirtyKeys } from '../../../store/embedded/state/dirty-keys.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import { type Hold, reportHolds } from '../../../store/holds.js';
import type { Keyless, ResultOf } from '../../../store/key-spaces.js';
import type { Failure } from '../../../store/results.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import { isCovered, isInRange, leavesRoom, listHolds, shiftedHolds } from '../holds.js';
import type { CounterGet, CounterOperation, CounterSet, CounterState } from '../operations.js';
import type { IncrementRefused, ListedCounter } from '../operations.js';
import {
  COUNTER_FIXED_WORDS,
  counterValue,
  createCounter,
  type GrowthBudget,
  hasHolds,
  hasUnpublished,
  hasWideSums,
  holdGrowthWords,
  loadHolds,
  nextCounter,
  unpublishedOf,
  WIDE_SUMS_WORDS,
} from './counter-record.js';
import { type Increment, judgeWithHolds, refusalOf, SCOPE } from './judge.js';

export const embedded: EmbeddedSpace<'counters'> = {
  isEvictable: false,
  countsExpiries: true,
  rootSlots: (most) => most,
  carve(arena, { bits }) {
    const [changed, removed] = [new DirtyKeys(arena, bits), new DirtyKeys(arena, bits)];
    return (state, space) => new Counters(state, space, changed, removed);
  },
};

/** For a settle within its hold, which must pass on a full heap. It frees about what it can add. */
const PREPAID: GrowthBudget = { admitGrowth: () => undefined };

type CounterResult = ResultOf<'counters'> | Failure;

/** What each counter operation makes of the record it finds. */
export class Counters extends Records<'counters'> {
  readonly space: Space;
  /** Counters that the collector has to look at: all that changed, and those that are gone. */
  readonly changed: DirtyKeys;
  readonly removed: DirtyKeys;
  private readonly arena: Arena;
  private readonly state: SharedState;
  /** The holds of the key at hand. */
  private readonly table = new HoldTable();

  constructor(state: SharedState, space: Space, changed: DirtyKeys, removed: DirtyKeys) {
    super();
    this.arena = state.arena;
    this.state = state;
    this.space = space;
    this.changed = changed;
    this.removed = removed;
  }

  decide(operation: CounterOperation, edit: Edit): CounterResult {
    switch (operation.op) {
      case 'counter.increment':
        return this.increment(operation, edit);
      case 'counter.set':
        return this.set(operation, edit);
      case 'counter.get':
        return this.get(operation, edit);
      case 'counter.delete': {
        const last = this.read(edit);
        if (last === undefined) return { outcome: 'absent' };
        this.remove(edit);
        const ranOut = hasHolds(this.arena.words, edit.current) ? this.table.ranOut : 0;
        return reportHolds(last, {}, false, ranOut);
      }
    }
  }

  list(edit: Edit): ListedCounter | undefined {
    const counter = this.read(edit);
    if (counter === undefined) return undefined;
    const listed = { key: edit.key.toString(), value: counter.value, ttlMs: counter.ttlMs };
    if (counter.held === undefined) return listed;
    return { ...listed, ...listHolds(this.table.list(), edit.nowMs()) };
  }

  save(edit: Edit, skewMs: number): Keyless<'counters'> | undefined {
    return this.isPresent(edit) ? this.itemOf(edit.current, skewMs, edit) : undefined;
  }

  /** With `edit`, it leaves out the holds that have run out. */
  itemOf(record: Address, skewMs = 0, edit?: Edit): Keyless<'counters'> {
    const { arena } = this;
    const expiryMs = finiteOrNull(expiresAtMs(arena, record) + skewMs);
    const value = counterValue(arena, record);
    const holds = loadHolds(arena.words, record, this.table, edit);
    const item = { kind: 'counter', value, expiresAtMs: expiryMs } as const;
    return holds?.count ? { ...item, holds: shiftedHolds(holds.list(), skewMs) } : item;
  }

  restore(item: Keyless<'counters'>, shiftMs: number, edit: Edit): void {
    const expiryMs = (item.expiresAtMs ?? Infinity) + shiftMs;
    if (hasPassed(expiryMs, edit)) return this.remove(edit);
    const holds = item.holds && this.tableOf(item.holds, shiftMs, edit.nowMs());
    this.write(edit, item.value, expiryMs, 0n, holds);
  }

  /** Unlike `restore`, it replaces the unpublished increments too. */
  override load({ item, unpublished }: Stored<'counters'>, loading: Loading, edit: Edit): void {
    const expiryMs = (item?.expiresAtMs ?? Infinity) + loading.shiftMs;
    if (item === undefined || expiryMs <= loading.nowMs) {
      edit.next = unpublished ? createCounter(edit, undefined, Infinity, unpublished) : NONE;
      return;
    }
    const holds = item.holds && this.tableOf(item.holds, loading.shiftMs, loading.nowMs);
    const growth =
      (edit.current === NONE ? COUNTER_FIXED_WORDS + edit.key.wordCount : 0) +
      (holds ? holdGrowthWords(this.arena.words, edit.current, holds) : 0);
    if (growth > 0 && !loading.isAdmitted) this.state.budget.admit(growth);
    edit.next = createCounter(edit, item.value, expiryMs, unpublished, holds);
  }

  private tableOf(holds: readonly Hold<bigint>[], shiftMs: number, nowMs: number): HoldTable {
    const table = this.table.clear();
    for (const hold of shiftedHolds(holds, shiftMs))
      if (hold.untilMs > nowMs) table.add(SCOPE, hold);
    return table;
  }

  override unpublishedOf(record: Address): Unpublished | undefined {
    return hasUnpublished(this.arena, record) ? unpublishedOf(this.arena, record) : undefined;
  }

  override threadExited(): void {
    this.changed.markAll();
  }

  /** It leaves the counter's open holds in `table`, if its record has any. */
  read(edit: Edit): CounterState | undefined {
    if (!this.isPresent(edit)) return undefined;
    const { arena } = this;
    const ttlMs = ttlMsUntil(edit, expiresAtMs(arena, edit.current));
    const value = counterValue(arena, edit.current);
    return withHeld({ outcome: 'counter', value, ttlMs }, sumOf(this.openHolds(edit)));
  }

  private increment(operation: Increment, edit: Edit): CounterResult {
    const { by, hold, settle } = operation;
    const isPresent = this.isPresent(edit);
    const before = isPresent ? counterValue(this.arena, edit.current) : 0n;
    const expiryMs = isPresent ? expiresAtMs(this.arena, edit.current) : Infinity;
    const nextExpiryMs =
      expiryMs === Infinity ? expiryOf(operation, edit, this.state.skewMs) : expiryMs;
    const open = isPresent ? this.openHolds(edit) : undefined;
    if ((open ?? hold ?? settle) === undefined) {
      const value = before + by;
      const outcome = refusalOf(operation, value);
      if (outcome === undefined) return this.write(edit, value, nextExpiryMs, by);
      return { outcome, value: before, ttlMs: ttlMsUntil(edit, expiryMs) };
    }

    const holds = open ?? this.table.clear();
    const { refusal: outcome, own, held } = judgeWithHolds(operation, before, holds, edit.nowMs());
    if (outcome === 'hold_lost' || outcome === 'too_many_holds') return { outcome };
    if (outcome)
      return withHeld({ outcome, value: before, ttlMs: ttlMsUntil(edit, expiryMs) }, held);
    const charge = hold ? 0n : by;
    const budget = settle !== undefined && own && isCovered(by, own) ? PREPAID : undefined;
    const result = this.write(edit, before + charge, nextExpiryMs, charge, holds, budget);
    return reportHolds(withHeld(result, held), operation, own !== undefined, holds.ranOut);
  }

  /**
   * An increment without bounds, for a caller that wants to hear only of a refusal. The short cut
   * for a live counter builds no result, which saves about a seventh of a line's cost.
   */
  add(by: bigint, edit: Edit): IncrementRefused | undefined {
    const { arena, state } = this;
    const { current } = edit;
    if (holdsValue(arena.words, current) && !hasHolds(arena.words, current)) {
      const expiryMs = expiresAtMs(arena, current);
      const value = counterValue(arena, current) + by;
      if (edit.isBefore(expiryMs) && isInRange(value)) {
        edit.next = nextCounter(edit, value, expiryMs, state.feedsChanges ? by : 0n, state.budget);
        return undefined;
      }
    }
    const result = this.increment({ by }, edit);
    return result.outcome === 'overflow' ? result : undefined;
  }

  private get({ expect, ifPresent }: CounterGet, edit: Edit): CounterResult {
    const counter = this.read(edit);
    const value = counter?.value ?? 0n;
    if ((ifPresent && counter === undefined) || (expect !== undefined && expect !== value))
      return withHeld({ outcome: 'precondition_failed', value }, counter?.held);
    return counter ?? { outcome: 'absent' };
  }

  private set(operation: CounterSet, edit: Edit): CounterResult {
    const { value, expect } = operation;
    const counter = this.read(edit);
    const { value: before = 0n, ttlMs = null, held } = counter ?? {};
    if (expect !== undefined && expect !== before) {
      return withHeld({ outcome: 'precondition_failed', value: before }, held);
    }
    const holds = counter && hasHolds(this.arena.words, edit.current) ? this.table : undefined;
    if (holds && !leavesRoom(value, holds.totals())) {
      return withHeld({ outcome: 'overflow', value: before, ttlMs }, held);
    }
    const expiryMs =
      counter && operation.keepsExpiry
        ? expiresAtMs(this.arena, edit.current)
        : expiryOf(operation, edit, this.state.skewMs);
    const result = this.write(edit, value, expiryMs, 0n, holds);
    return holds ? reportHolds(withHeld(result, held), {}, false, holds.ranOut) : result;
  }

  /** The same counter without its unpublished increments. Holds that have run out stay, to be reported. */
  collected(edit: Edit): Address {
    const { arena } = this;
    const { current } = edit;
    const holds = loadHolds(arena.words, current, this.table);
    const value = counterValue(arena, current);
    return createCounter(edit, value, expiresAtMs(arena, current), undefined, holds);
  }

  /** Increments that the publisher has yet to collect outlive their counter. */
  override remove(edit: Edit): void {
    const { current } = edit;
    edit.next = hasUnpublished(this.arena, current)
      ? nextCounter(edit, undefined, Infinity, 0n, this.state.budget)
      : NONE;
  }

  private write(
    edit: Edit,
    value: bigint,
    expiryMs: number,
    increment: bigint,
    holds?: HoldTable,
    growthBudget: GrowthBudget = this.state.budget,
  ): CounterState {
    const { budget, feedsChanges } = this.state;
    const { current } = edit;
    const expiryWords = expiryMs === Infinity ? 0 : EXPIRY_WORDS;
    const holdWords = holds ? holdGrowthWords(this.arena.words, current, holds) : 0;
    // Replacing a counter with one of its size frees as much as it takes, and needs no budget.
    if (!holdsValue(this.arena.words, current)) {
      budget.admit(COUNTER_FIXED_WORDS + expiryWords + edit.key.wordCount + holdWords);
    } else if (holdWords > 0) {
      // Holds stay out of the room that lets the counters of a full heap go on counting.
      budget.admit(holdWords + expiryWords);
    } else if (expiryWords > 0 && expiresAtMs(this.arena, current) === Infinity) {
      growthBudget.admitGrowth(expiryWords);
    }
    const published = feedsChanges ? increment : 0n;
    edit.next = nextCounter(edit, value, expiryMs, published, growthBudget, holds);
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

  private openHolds(edit: Edit): HoldTable | undefined {
    return loadHolds(this.arena.words, edit.current, this.table, edit);
  }

  private isPresent(edit: Edit): boolean {
    const { arena } = this;
    return holdsValue(arena.words, edit.current) && edit.isBefore(expiresAtMs(arena, edit.current));
  }
}

function sumOf(holds: HoldTable | undefined): bigint | undefined {
  if (holds === undefined || holds.count === 0) return undefined;
  const { up, down } = holds.totals();
  return up + down;
}

function withHeld<const R extends { outcome: string; held?: bigint }>(
  result: R,
  held: bigint | undefined,
): R {
  if (held !== undefined) result.held = held;
  return result;
}
