import { NONE } from '../../../memory/arena.js';
import { HoldTable } from '../../../store/embedded/records/hold-table.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Edit } from '../../../trie/edit.js';
import { type KeyState, keyStateOf } from '../key-state.js';
import { isQuota } from '../rule.js';
import { type Instant, type Usage, usageAt, waitMs } from '../usage.js';
import { createLimitRecord, type Extras, extrasOf, limitWords } from './limit-record.js';
import { loadHolds, NO_EXTRAS, usagesOf, wordsOfRecord } from './limit-record.js';

/** A record outlasts its quota, so that a clock that is set back a little finds the usage again. */
const QUOTA_GRACE_MS = 60_000;
export const NO_USAGES: readonly Usage[] = [];

/** Reads the parts of one key's record, and writes them back with the expiry and the budget that they need. */
export class KeyEditor {
  /** The open holds of the key at hand. `open` fills it, and `write` stores it. */
  readonly holds = new HoldTable();
  private readonly state: SharedState;

  constructor(state: SharedState) {
    this.state = state;
  }

  /** Loads `this.holds`, and gives the rest of what a key may have besides usages. Plans that are over are left out. */
  open(edit: Edit): Extras {
    const { words } = this.state.arena;
    loadHolds(words, edit.current, this.holds, edit);
    const extras = extrasOf(words, edit.current);
    if (extras === NO_EXTRAS) return extras;
    const plans = extras.plans.filter(({ untilMs = Infinity }) => edit.isBefore(untilMs));
    const { notices, crossings } = extras;
    return plans.length === extras.plans.length ? extras : { plans, notices, crossings };
  }

  stored({ current }: Edit): readonly Usage[] {
    return current === NONE ? NO_USAGES : usagesOf(this.state.arena.words, current);
  }

  /** A usage of which nothing is left keeps its room beside the others, so that its next take needs none. */
  keep(edit: Edit, usages: readonly Usage[], extras: Extras): void {
    const now = this.now(edit, usages.some(isQuota) || extras.notices.length > 0);
    this.write(edit, usages.some((usage) => usageAt(usage, now)) ? usages : NO_USAGES, extras, now);
  }

  replace(
    { usages, holds = [], plans = [], notices = [], crossings = [] }: KeyState,
    edit: Edit,
  ): void {
    const isLive = ({ untilMs = Infinity }: { untilMs?: number }): boolean =>
      untilMs > edit.nowMs();
    this.holds.clear();
    for (const hold of holds.filter(isLive))
      this.holds.add(hold.scope, { ...hold, amount: BigInt(hold.amount) });
    this.keep(edit, usages, { plans: plans.filter(isLive), notices, crossings });
  }

  write(
    edit: Edit,
    usages: readonly Usage[],
    extras: Extras,
    now: Instant,
    isForHold = false,
  ): void {
    const { holds } = this;
    let lifeMs = holds.count > 0 ? holds.totals().lastUntilMs - now.steadyMs : -Infinity;
    for (const usage of usages) {
      lifeMs = Math.max(lifeMs, 0, waitMs(usage, 0, now) + (isQuota(usage) ? QUOTA_GRACE_MS : 0));
    }
    if (extras !== NO_EXTRAS) {
      const { plans, crossings } = extras;
      const ends = extras.notices.map(({ untilMs }) => untilMs + QUOTA_GRACE_MS - now.timeOfDayMs);
      const notices = extras.notices.filter((_, at) => ends[at] > 0);
      if (notices.length < ends.length) extras = { plans, notices, crossings };
      lifeMs = Math.max(
        lifeMs,
        ...ends.filter((ms) => ms > 0),
        ...plans.map(({ untilMs = Infinity }) => untilMs - now.steadyMs),
        crossings.length > 0 ? Infinity : -Infinity,
      );
    }
    if (lifeMs === -Infinity) {
      edit.next = NONE;
      return;
    }
    const { budget, arena } = this.state;
    const wordCount = limitWords(usages, holds, extras);
    const growth =
      edit.current === NONE
        ? wordCount + edit.key.wordCount
        : wordCount - wordsOfRecord(arena.words, edit.current);
    // Replacing a record with one of its size frees as much as it takes, and needs no budget.
    // Holds stay out of the room that lets the keys of a full heap go on being charged.
    if (growth > 0 && (edit.current === NONE || isForHold)) budget.admit(growth);
    else if (growth > 0) budget.admitGrowth(growth);
    edit.next = createLimitRecord(edit, usages, holds, extras, now.steadyMs + lifeMs);
  }

  stateOf(usages: readonly Usage[], { plans, notices, crossings }: Extras): KeyState {
    const holds = this.holds.list().map((hold) => ({ ...hold, amount: Number(hold.amount) }));
    return keyStateOf({ usages, holds, plans, notices, crossings });
  }

  /** The time of day costs three more readings of a clock. */
  now(edit: Edit, needsTimeOfDay: boolean): Instant {
    const steadyMs = edit.nowMs();
    return { steadyMs, timeOfDayMs: needsTimeOfDay ? steadyMs + this.state.skewMs() : steadyMs };
  }
}
