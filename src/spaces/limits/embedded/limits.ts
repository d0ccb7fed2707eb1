import { type Address, NONE } from '../../../memory/arena.js';
import { Records } from '../../../store/embedded/records/records.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import type { Keyless, Result, ResultOf } from '../../../store/key-spaces.js';
import type { Failure } from '../../../store/results.js';
import type { Edit } from '../../../trie/edit.js';
import { isHeldBack, judge } from '../judge.js';
import type { LimitOperation, LimitPeek, LimitReset } from '../operations.js';
import type { LimitTake, ListedLimits } from '../operations.js';
import { isQuota, MAX_USAGES_PER_KEY, policyOf, sharesUsage } from '../rule.js';
import { type Instant, listUsages, shifted, type Usage, usageAt, waitMs } from '../usage.js';
import { createLimitRecord, limitWords, usagesOf } from './limit-record.js';

const MAX_HEAP_SHARE = 1 / 4;
/** A record outlasts its quota, so that a clock that is set back a little finds the usage again. */
const QUOTA_GRACE_MS = 60_000;
const NO_USAGES: readonly Usage[] = [];

export const embedded: EmbeddedSpace<'limits'> = {
  isEvictable: false,
  countsExpiries: false,
  rootSlots: (most) => most / 4,
  carve: () => (state, space) => new Limits(state, space),
};

/**
 * What each limit operation makes of the record it finds. A usage says by itself when nothing of
 * it is left, so the record's expiry only frees the memory, and no decision rests on it.
 */
class Limits extends Records<'limits'> {
  private readonly state: SharedState;
  private readonly space: Space;

  constructor(state: SharedState, space: Space) {
    super();
    this.state = state;
    this.space = space;
  }

  decide(operation: LimitOperation, edit: Edit): ResultOf<'limits'> | Failure {
    return operation.op === 'limit.reset'
      ? this.reset(operation, edit)
      : this.take(operation, edit);
  }

  /** The usages of which something is left, as they were stored. */
  private read(edit: Edit): Usage[] {
    const stored = this.stored(edit);
    const now = this.now(edit, stored.some(isQuota));
    return stored.filter((usage) => usageAt(usage, now));
  }

  list(edit: Edit): ListedLimits | undefined {
    const stored = this.stored(edit);
    const limits = listUsages(stored, this.now(edit, stored.some(isQuota)));
    return limits.length > 0 ? { key: edit.key.toString(), limits } : undefined;
  }

  save(edit: Edit, skewMs: number): Keyless<'limits'> | undefined {
    const usages = this.read(edit).map((usage) => shifted(usage, skewMs));
    return usages.length > 0 ? { kind: 'limits', usages } : undefined;
  }

  itemOf(record: Address): Keyless<'limits'> {
    return { kind: 'limits', usages: usagesOf(this.state.arena.words, record) };
  }

  restore({ usages }: Keyless<'limits'>, shiftMs: number, edit: Edit): void {
    this.keep(
      edit,
      usages.map((usage) => shifted(usage, shiftMs)),
    );
  }

  /** The expiry was worked out from the time of day, which may have been set back since. */
  override remove(edit: Edit): void {
    this.keep(edit, this.stored(edit));
  }

  override forced(operation: LimitOperation, { outcome }: Result): LimitTake | undefined {
    const mustWait = operation.op === 'limit.take' && outcome === 'rate_limited';
    return mustWait ? { ...operation, force: true } : undefined;
  }

  /** A usage of which nothing is left keeps its room beside the others, so that its next take needs none. */
  private keep(edit: Edit, usages: readonly Usage[]): void {
    const now = this.now(edit, usages.some(isQuota));
    const kept = usages.some((usage) => usageAt(usage, now)) ? usages : NO_USAGES;
    this.write(edit, this.stored(edit), kept, now);
  }

  private take(operation: LimitTake | LimitPeek, edit: Edit): ResultOf<'limits'> | Failure {
    const { rules, shadow } = operation.ruleSet;
    const isPeek = operation.op === 'limit.peek';
    const stored = this.stored(edit);
    const now = this.now(edit, rules.some(isQuota) || stored.some(isQuota));
    const verdict = judge(operation, stored, now, isPeek);
    if (verdict === undefined) return { outcome: 'cost_too_high' };
    const { standings, usages } = verdict;
    if (usages !== undefined) {
      if (!this.hasRoomFor(usages, edit)) return { outcome: 'limits_full' };
      this.write(edit, stored, usages, now);
      return { outcome: 'limit', allowed: true, standings };
    }
    if (!isPeek && !shadow) return { outcome: 'rate_limited', standings };
    return { outcome: 'limit', allowed: shadow || !isHeldBack(standings), standings };
  }

  private reset({ policy, rule }: LimitReset, edit: Edit): ResultOf<'limits'> | Failure {
    const stored = this.stored(edit);
    const isAbsent = policy === undefined && this.read(edit).length === 0;
    const kept = stored.filter((usage) =>
      rule ? !sharesUsage(rule, usage) : policy !== undefined && policyOf(usage) !== policy,
    );
    // Even a usage of which nothing is left is removed: a take that read it earlier could still commit on top of it.
    if (kept.length < stored.length) this.keep(edit, kept);
    return { outcome: isAbsent ? 'absent' : 'done' };
  }

  /** The share keeps out only new keys: one with a monthly usage must get its burst rule back. */
  private hasRoomFor(usages: readonly Usage[], edit: Edit): boolean {
    if (edit.current !== NONE || usages.length === 0) return usages.length <= MAX_USAGES_PER_KEY;
    const { space } = this;
    return (
      space.usedBytes() - space.historyBytes() <= this.state.heap.capacityBytes * MAX_HEAP_SHARE
    );
  }

  private write(
    edit: Edit,
    before: readonly Usage[],
    usages: readonly Usage[],
    now: Instant,
  ): void {
    if (usages.length === 0) {
      edit.next = NONE;
      return;
    }
    const { budget } = this.state;
    const growthWords = limitWords(usages) - limitWords(before);
    // Replacing a record with one of its size frees as much as it takes, and needs no budget.
    if (edit.current === NONE) budget.admit(limitWords(usages) + edit.key.wordCount);
    else if (growthWords > 0) budget.admitGrowth(growthWords);
    let lifeMs = 0;
    for (const usage of usages) {
      lifeMs = Math.max(lifeMs, waitMs(usage, 0, now) + (isQuota(usage) ? QUOTA_GRACE_MS : 0));
    }
    edit.next = createLimitRecord(edit, usages, now.steadyMs + lifeMs);
  }

  private stored({ current }: Edit): readonly Usage[] {
    return current === NONE ? NO_USAGES : usagesOf(this.state.arena.words, current);
  }

  /** The time of day costs three more readings of a clock. */
  private now(edit: Edit, needsTimeOfDay: boolean): Instant {
    const steadyMs = edit.nowMs();
    return { steadyMs, timeOfDayMs: needsTimeOfDay ? steadyMs + this.state.skewMs() : steadyMs };
  }
}
