import { NONE } from '../../../memory/arena.js';
import { isHeldBack, judge } from '../judge.js';
import type { LimitOperation, LimitPeek, LimitReset } from '../operations.js';
import type { LimitTake, ListedLimits } from '../operations.js';
import { isQuota, MAX_USAGES_PER_KEY, policyOf, sharesUsage } from '../rule.js';
import { type Instant, listUsages, type Usage } from '../usage.js';
import { usageAt, waitMs } from '../usage.js';
import type { Edit } from '../../../trie/edit.js';
import type { Result } from '../../../store/key-spaces.js';
import { createLimitRecord, limitWords, usagesOf } from './limit-record.js';
import type { SharedState } from '../../../store/embedded/state/shared-state.js';
import { PLAIN_OWNER } from '../../../store/embedded/state/space.js';

export type LimitsState = Pick<SharedState, 'arena' | 'heap' | 'budget' | 'limits' | 'skewMs'>;

const MAX_HEAP_SHARE = 1 / 4;
/** A record outlasts its quota, so that a clock that is set back a little finds the usage again. */
const QUOTA_GRACE_MS = 60_000;
const NO_USAGES: readonly Usage[] = [];

/**
 * What each limit operation makes of the record it finds. A usage says by itself when it is back at
 * rest, so the record's expiry only frees the memory, and no decision rests on it.
 */
export class Limits {
  private readonly state: LimitsState;

  constructor(state: LimitsState) {
    this.state = state;
    // The expiry was worked out from the time of day, which may have been set back since.
    state.limits.owner = {
      ...PLAIN_OWNER,
      remove: (edit) => this.restore(edit, this.stored(edit)),
    };
  }

  decide(operation: LimitOperation, edit: Edit): Result {
    return operation.op === 'limit.reset'
      ? this.reset(operation, edit)
      : this.take(operation, edit);
  }

  /** Those that are not back at rest, as they were stored. */
  read(edit: Edit): Usage[] {
    const stored = this.stored(edit);
    const now = this.now(edit, stored.some(isQuota));
    return stored.filter((usage) => usageAt(usage, now));
  }

  list(edit: Edit): ListedLimits | undefined {
    const stored = this.stored(edit);
    const limits = listUsages(stored, this.now(edit, stored.some(isQuota)));
    return limits.length > 0 ? { key: edit.key.toString(), limits } : undefined;
  }

  /** A usage that is at rest keeps its room beside the others, so that its next take needs none. */
  restore(edit: Edit, usages: readonly Usage[]): void {
    const now = this.now(edit, usages.some(isQuota));
    const kept = usages.some((usage) => usageAt(usage, now)) ? usages : NO_USAGES;
    this.write(edit, this.stored(edit), kept, now);
  }

  private take(operation: LimitTake | LimitPeek, edit: Edit): Result {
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

  private reset({ policy, rule }: LimitReset, edit: Edit): Result {
    const stored = this.stored(edit);
    const isAbsent = policy === undefined && this.read(edit).length === 0;
    const kept = stored.filter((usage) =>
      rule ? !sharesUsage(rule, usage) : policy !== undefined && policyOf(usage) !== policy,
    );
    // Even a usage at rest is removed: a take that read it earlier could still commit on top of it.
    if (kept.length < stored.length) this.restore(edit, kept);
    return { outcome: isAbsent ? 'absent' : 'done' };
  }

  /** The share keeps out only new keys: one with a monthly usage must get its burst rule back. */
  private hasRoomFor(usages: readonly Usage[], edit: Edit): boolean {
    if (edit.current !== NONE || usages.length === 0) return usages.length <= MAX_USAGES_PER_KEY;
    const { limits, heap } = this.state;
    return limits.usedBytes() - limits.historyBytes() <= heap.capacityBytes * MAX_HEAP_SHARE;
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
