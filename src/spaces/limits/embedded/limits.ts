import { type Address, NONE } from '../../../memory/arena.js';
import type { HoldTable } from '../../../store/embedded/records/hold-table.js';
import { type Loading, Records, type Stored } from '../../../store/embedded/records/records.js';
import { DirtyKeys } from '../../../store/embedded/state/dirty-keys.js';
import type { EmbeddedSpace, SharedState } from '../../../store/embedded/state/shared-state.js';
import type { Space } from '../../../store/embedded/state/space.js';
import { MAX_HOLDS_PER_KEY, reportHolds } from '../../../store/holds.js';
import type { Keyless, Result, ResultOf } from '../../../store/key-spaces.js';
import type { Failure } from '../../../store/results.js';
import type { Edit } from '../../../trie/edit.js';
import type { Key } from '../../../trie/key.js';
import { type Crossing, crossingsOf, MAX_CROSSINGS_PER_KEY } from '../crossings.js';
import { type Holds, isHeldBack, judge, NO_HOLDS, type Verdict } from '../judge.js';
import { type ListedLimits, listKey, policyOfScope } from '../key-state.js';
import { scopeOf, scopeOfTerms, shiftedState } from '../key-state.js';
import type { LimitConfigure, LimitOperation, LimitPeek, LimitReset } from '../operations.js';
import type { LimitState, LimitTake, RateLimited } from '../operations.js';
import { MAX_PLANS_PER_KEY, rulesFor } from '../plans.js';
import { isQuota, MAX_USAGES_PER_KEY, policyOf, type Rule, type RuleSet } from '../rule.js';
import { type Instant, type Usage, usageAt } from '../usage.js';
import { KeyEditor, NO_USAGES } from './key-editor.js';
import { type Extras, extrasOf, hasCrossings, loadHolds, usagesOf } from './limit-record.js';

/** Few keys have crossings, so their marks are coarse, and take a word for each 32 KiB of the heap. */
export const ROOT_SLOTS_PER_MARK = 8;

export const embedded: EmbeddedSpace<'limits'> = {
  isEvictable: false,
  countsExpiries: false,
  rootSlots: (most) => most / 4,
  carve(arena, { bits }) {
    const crossed = new DirtyKeys(arena, bits - Math.log2(ROOT_SLOTS_PER_MARK));
    return (state, space) => new Limits(state, space, crossed);
  },
};

const MAX_HEAP_SHARE = 1 / 4;

type LimitResult = ResultOf<'limits'> | Failure;

/**
 * What each limit operation makes of the record it finds. Each part of a record says by itself when
 * it is over, so the record's expiry only frees the memory, and no decision rests on it.
 */
export class Limits extends Records<'limits'> {
  readonly space: Space;
  /** The keys that may have crossings to collect. */
  readonly crossed: DirtyKeys;
  private readonly state: SharedState;
  private readonly editor: KeyEditor;
  private readonly holds: HoldTable;

  constructor(state: SharedState, space: Space, crossed: DirtyKeys) {
    super();
    this.state = state;
    this.space = space;
    this.crossed = crossed;
    this.editor = new KeyEditor(state);
    this.holds = this.editor.holds;
  }

  decide(operation: LimitOperation, edit: Edit): LimitResult {
    switch (operation.op) {
      case 'limit.take':
      case 'limit.peek':
        return this.take(operation, edit);
      case 'limit.reset':
        return this.reset(operation, edit);
      case 'limit.configure':
        return this.configure(operation, edit);
    }
  }

  list(edit: Edit): ListedLimits | undefined {
    const state = this.editor.stateOf(this.editor.stored(edit), this.editor.open(edit));
    return listKey(edit.key.toString(), state, this.editor.now(edit, state.usages.some(isQuota)));
  }

  save(edit: Edit, skewMs: number): Keyless<'limits'> | undefined {
    const now = this.editor.now(edit, true);
    const { plans, notices } = this.editor.open(edit);
    const usages = this.editor.stored(edit).filter((usage) => usageAt(usage, now));
    const state = this.editor.stateOf(usages, {
      plans,
      notices: notices.filter((it) => it.untilMs > now.timeOfDayMs),
      crossings: [],
    });
    const isEmpty =
      usages.length === 0 && (state.holds ?? state.plans ?? state.notices) === undefined;
    return isEmpty ? undefined : { kind: 'limits', ...shiftedState(state, skewMs) };
  }

  /** Unless the disk will also learn that crossings were collected, a load would send them again. */
  itemOf(record: Address): Keyless<'limits'> {
    const { arena, log } = this.state;
    loadHolds(arena.words, record, this.holds);
    const extras = extrasOf(arena.words, record);
    const kept = log?.control.logsUnpublished ? extras : { ...extras, crossings: [] };
    return { kind: 'limits', ...this.editor.stateOf(usagesOf(arena.words, record), kept) };
  }

  /** The crossings that wait here are still to be published, whatever the item says. */
  restore(item: Keyless<'limits'>, shiftMs: number, edit: Edit): void {
    this.editor.replace(
      { ...shiftedState(item, shiftMs), crossings: this.editor.open(edit).crossings },
      edit,
    );
  }

  override load(
    { item, mayBePublished }: Stored<'limits'>,
    { shiftMs }: Loading,
    edit: Edit,
  ): void {
    const state = shiftedState(item ?? { usages: NO_USAGES }, shiftMs);
    this.editor.replace(mayBePublished ? { ...state, crossings: [] } : state, edit);
  }

  /** Every write that leaves crossings marks the key, so none counts on the mark of an earlier one. */
  override committed({ hash }: Key, _before: Address, after: Address): void {
    if (hasCrossings(this.state.arena.words, after)) this.crossed.mark(hash);
  }

  override threadExited(): void {
    this.crossed.markAll();
  }

  /** Leaves the rest of the record as it is, so that a caller's write still reports the holds that ran out. */
  takeCrossings(edit: Edit): readonly Crossing[] {
    const { words } = this.state.arena;
    const extras = extrasOf(words, edit.current);
    if (extras.crossings.length > 0) {
      loadHolds(words, edit.current, this.holds);
      this.editor.keep(edit, this.editor.stored(edit), { ...extras, crossings: [] });
    }
    return extras.crossings;
  }

  /** The expiry was worked out from the time of day, which may have been set back since. */
  override remove(edit: Edit): void {
    this.editor.keep(edit, this.editor.stored(edit), this.editor.open(edit));
  }

  override forced(operation: LimitOperation, { outcome }: Result): LimitTake | undefined {
    const mustWait = operation.op === 'limit.take' && outcome === 'rate_limited';
    return mustWait ? { ...operation, force: true } : undefined;
  }

  private take(operation: LimitTake | LimitPeek, edit: Edit): LimitResult {
    const { ruleSet, cost, hold, settle } = operation;
    const isPeek = operation.op === 'limit.peek';
    let extras = this.editor.open(edit);
    const plan = extras.plans.find(({ policy }) => policy === ruleSet.policy);
    const rules = plan ? rulesFor(ruleSet, plan) : ruleSet.rules;
    const stored = this.editor.stored(edit);
    const now = this.editor.now(
      edit,
      rules.some(isQuota) || stored.some(isQuota) || extras.notices.length > 0,
    );
    const holds = this.holdsUnder(ruleSet, hold?.id ?? settle, now);
    const isLost = settle !== undefined && holds.own === undefined && !operation.force;
    // A shadow policy opens no hold for a take that it would refuse, and its caller cannot tell.
    if (isLost && !ruleSet.shadow) return { outcome: 'hold_lost' };

    const verdict = judge(operation, rules, stored, holds, now, isPeek || isLost);
    if (verdict === undefined) return { outcome: 'cost_too_high' };
    const { standings, usages } = verdict;
    if (usages === undefined) {
      if (!isPeek && !ruleSet.shadow)
        return described({ outcome: 'rate_limited', standings }, verdict, rules, ruleSet);
      const result: LimitState = {
        outcome: 'limit',
        allowed: ruleSet.shadow || !isHeldBack(standings),
        standings,
      };
      if (hold !== undefined) result.holdId = hold.id;
      return described(result, verdict, rules, ruleSet);
    }

    if (hold !== undefined) {
      if (this.holds.count >= MAX_HOLDS_PER_KEY) return { outcome: 'too_many_holds' };
      this.holds.add(scopeOf(ruleSet), {
        id: hold.id,
        amount: BigInt(cost),
        untilMs: now.steadyMs + hold.ms,
      });
    } else if (cost > 0) {
      extras = this.withCrossings(extras, ruleSet.policy, rules, usages);
    }
    if (!this.hasRoomFor(usages, extras, edit)) return { outcome: 'limits_full' };
    this.editor.write(edit, usages, extras, now, hold !== undefined);
    const result = described<LimitState>(
      { outcome: 'limit', allowed: true, standings },
      verdict,
      rules,
      ruleSet,
    );
    return holds === NO_HOLDS && this.holds.ranOut === 0
      ? result
      : reportHolds(result, operation, holds.own !== undefined, this.holds.ranOut);
  }

  /** Takes the hold `id` out of `this.holds`. */
  private holdsUnder(ruleSet: RuleSet, id: string | undefined, { steadyMs }: Instant): Holds {
    const { holds } = this;
    if (holds.count === 0 && id === undefined) return NO_HOLDS;
    const scope = scopeOf(ruleSet);
    const own = id === undefined ? undefined : holds.take(scope, id);
    const { count, up, lastUntilMs } = holds.totals(scope);
    return {
      own: own && { amount: Number(own.amount), lastMs: own.untilMs - steadyMs },
      others: { count, amount: Number(up), lastMs: Math.max(0, lastUntilMs - steadyMs) },
      eachOther: () =>
        holds.endsOf(scope).map(({ amount, untilMs }) => ({ amount, lastMs: untilMs - steadyMs })),
    };
  }

  private withCrossings(
    extras: Extras,
    policy: string,
    rules: readonly Rule[],
    usages: readonly Usage[],
  ): Extras {
    const crossed = policy === '' ? undefined : crossingsOf(policy, rules, usages, extras.notices);
    if (crossed === undefined) return extras;
    const crossings = this.state.feedsChanges ? [...extras.crossings, ...crossed.crossings] : [];
    return { plans: extras.plans, notices: crossed.notices, crossings };
  }

  /** It keeps the key's plans, and the crossings that are not yet published. */
  private reset({ policy, rule, isPolicyGone }: LimitReset, edit: Edit): LimitResult {
    const { plans, notices, crossings } = this.editor.open(edit);
    const stored = this.editor.stored(edit);
    const now = this.editor.now(edit, true);
    const open = this.holds.list();
    const isAbsent =
      policy === undefined && open.length === 0 && !stored.some((usage) => usageAt(usage, now));
    const isKept = (scope: string): boolean =>
      rule ? scope !== scopeOfTerms(rule) : policy !== undefined && policyOfScope(scope) !== policy;
    const usages = stored.filter((usage) => isKept(scopeOfTerms(usage)));
    const keptNotices = notices.filter((notice) => isKept(policyOf(notice)));
    const keptPlans = isPolicyGone ? plans.filter((plan) => isKept(plan.policy)) : plans;
    for (const { scope, id } of open) if (!isKept(scope)) this.holds.take(scope, id);
    // Even a usage of which nothing is left is removed: a take that read it earlier could still commit on top of it.
    if (
      usages.length + keptNotices.length + keptPlans.length + this.holds.count <
      stored.length + notices.length + plans.length + open.length
    ) {
      this.editor.keep(edit, usages, { plans: keptPlans, notices: keptNotices, crossings });
    } else if (isPolicyGone) {
      return { outcome: 'unknown_policy' };
    }
    return { outcome: isAbsent ? 'absent' : 'done' };
  }

  /** It needs no room in the share of limits, so that a flood of new keys cannot keep a plan out. */
  private configure(
    { ruleSet: { policy }, plan, rules, ttlMs }: LimitConfigure,
    edit: Edit,
  ): LimitResult {
    const { plans: before, notices, crossings } = this.editor.open(edit);
    const plans = before.filter((other) => other.policy !== policy);
    if ((plan ?? rules) !== undefined) {
      const untilMs = ttlMs === undefined ? undefined : edit.nowMs() + ttlMs;
      if (plans.push({ policy, plan, rules, untilMs }) > MAX_PLANS_PER_KEY)
        return { outcome: 'limits_full' };
    }
    this.editor.keep(edit, this.editor.stored(edit), { plans, notices, crossings });
    return { outcome: 'configured' };
  }

  /** The share keeps out only new keys: one with a monthly usage must get its burst rule back. */
  private hasRoomFor(usages: readonly Usage[], { crossings }: Extras, edit: Edit): boolean {
    if (usages.length > MAX_USAGES_PER_KEY || crossings.length > MAX_CROSSINGS_PER_KEY)
      return false;
    if (edit.current !== NONE || usages.length + this.holds.count === 0) return true;
    const { space } = this;
    return (
      space.usedBytes() - space.historyBytes() <= this.state.heap.capacityBytes * MAX_HEAP_SHARE
    );
  }
}

/** Adds the fields that most results lack. */
function described<R extends LimitState | RateLimited>(
  result: R,
  { held }: Verdict,
  rules: readonly Rule[],
  ruleSet: RuleSet,
): R {
  if (held.count > 0) result.held = held.amount;
  const isOwn = ({ calendar }: Rule, at: number): boolean =>
    calendar !== ruleSet.rules[at].calendar;
  if (rules !== ruleSet.rules && rules.some(isOwn)) result.hasOwnCalendar = true;
  return result;
}
