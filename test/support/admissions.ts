import { ok } from 'node:assert';
import { endOfPeriod, idOf } from './usage-model.js';

/**
 * The promise of limits, apart from how they keep it: no period admits more than its limit, `force`
 * aside. This only adds up what a store's results allowed, under rules that do not change.
 */
export class Admissions {
  /** By key and rule: the `charges`, and until when each hold is open. */
  private readonly books = new Map();

  note(operation, result, nowMs) {
    const { op, key, ruleSet, policy } = operation;
    if (op === 'limit.reset') {
      for (const [name, book] of this.books) {
        const isMeant = operation.rule
          ? idOf(book.rule) === idOf(operation.rule)
          : (policy ?? book.policy) === book.policy;
        if (book.key === key && isMeant) this.books.delete(name);
      }
    }
    if (op !== 'limit.take' || result.outcome !== 'limit' || ruleSet.shadow) return;
    ruleSet.rules.forEach((rule, index) => {
      const name = `${key} ${idOf(rule)}`;
      if (!this.books.has(name))
        this.books.set(name, { key, policy: ruleSet.policy, rule, charges: [], holds: new Map() });
      admit(this.books.get(name), operation, result.standings[index], nowMs);
    });
  }
}

function admit(book, { cost, force, hold, settle }, { used, resetMs }, nowMs) {
  const { rule, holds } = book;
  const own = holds.get(hold?.id ?? settle);
  const isForced = force || (nowMs < own?.untilMs && own.isForced);
  if (settle) holds.delete(settle);
  if (hold) holds.set(hold.id, { cost: BigInt(cost), untilMs: nowMs + hold.ms, isForced });
  const open = [...holds.values()].filter((it) => nowMs < it.untilMs && !it.isForced);
  const broken = `More was admitted than ${JSON.stringify(rule)} allows`;
  if (rule.kind === 'concurrent') return ok(open.length <= rule.limit, broken);
  // A refund of all that was used closes a window, and the next may end at the same time.
  if (used === 0 && rule.kind === 'window') book.charges = [];
  const endMs = rule.calendar ? endOfPeriod(rule.calendar, nowMs) : nowMs + resetMs;
  const isCharged = !hold && !(isForced && cost > 0);
  book.charges.push({ cost: isCharged ? BigInt(cost) : 0n, atMs: nowMs, endMs });

  // Each open hold could be settled in full at once.
  let sum = open.reduce((held, it) => held + it.cost, 0n);
  for (const charge of book.charges.toReversed()) {
    if (rule.kind === 'bucket') {
      // Any stretch of time admits the burst, and what flows in meanwhile.
      sum += charge.cost;
      const inflow = (BigInt(nowMs - charge.atMs) * BigInt(rule.limit)) / BigInt(rule.perMs);
      ok(sum <= BigInt(rule.burst) + inflow, broken);
    } else if (charge.endMs === endMs) {
      sum += charge.cost;
      ok(sum <= rule.limit, broken);
    }
  }
}
