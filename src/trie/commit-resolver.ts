import { type Address, type Arena, NONE } from '../memory/arena.js';
import { ABORTED, ASK_TRANSACTION, Change, isChange, PREPARING, PROPOSED } from './change.js';
import { IS_AWAITED, isCommitted, TransactionRecord } from './change.js';
import type { Clock } from './clock.js';
import type { Snapshots } from './snapshots.js';

/** Most transactions end within this many looks, which is far cheaper than going to sleep. */
const SPINS = 64;

/** Commits or aborts proposed changes. Any thread may decide any change, so no writer depends on another's life. */
export class CommitResolver {
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly snapshots: Snapshots;
  private readonly now: Clock;

  constructor(arena: Arena, snapshots: Snapshots, now: Clock) {
    this.words = arena.words;
    this.floats = arena.floats;
    this.snapshots = snapshots;
    this.now = now;
  }

  /** A stamp, ABORTED or PREPARING. A leaf that is no change has nothing to commit: ABORTED. */
  verdictOf(leaf: Address): number {
    if (!isChange(this.words, leaf)) return ABORTED;
    const verdict = this.settle(leaf + Change.verdict, leaf + Change.validUntilMs);
    if (verdict !== ASK_TRANSACTION) return verdict;
    const shared = this.verdictOfTransaction(this.words[leaf + Change.transaction]);
    // The transaction may have written the key again since we looked, and committed only that.
    const isSuperseded = Atomics.load(this.words, leaf + Change.verdict) === ABORTED;
    return isSuperseded ? ABORTED : shared;
  }

  /** `verdictOf` for the writer that has just proposed `change`, outside any transaction. */
  decide(change: Address): number {
    return this.commitOrAbort(change + Change.verdict, change + Change.validUntilMs);
  }

  verdictOfTransaction(transaction: Address): number {
    return this.settle(
      transaction + TransactionRecord.verdict,
      transaction + TransactionRecord.validUntilMs,
    );
  }

  /**
   * Ends the preparing transaction that holds `change`. An older `rival` aborts it at once; anyone
   * else first gives it time to finish. The older never waits, so no two wait for each other, and
   * the wait is bounded, so a dead holder blocks nobody.
   */
  displace(change: Address, rival: Address = NONE): void {
    const { words } = this;
    const holder = words[change + Change.transaction];
    const verdictAt = holder + TransactionRecord.verdict;
    if (rival === NONE || this.priorityOf(holder) <= this.priorityOf(rival)) {
      for (let spin = 0; spin < SPINS; spin++) {
        if (Atomics.load(words, verdictAt) !== PREPARING) return;
      }
      const maxWaitMs = Atomics.or(words, holder + TransactionRecord.maxWaitMs, IS_AWAITED);
      Atomics.wait(words, verdictAt, PREPARING, maxWaitMs & ~IS_AWAITED);
    }
    this.endPreparing(holder, ABORTED);
  }

  /** False if someone else ended it first. */
  endPreparing(transaction: Address, verdict: number): boolean {
    const verdictAt = transaction + TransactionRecord.verdict;
    if (Atomics.compareExchange(this.words, verdictAt, PREPARING, verdict) !== PREPARING) {
      return false;
    }
    // A writer that sets the flag after this look finds the new verdict, and does not sleep.
    if (Atomics.load(this.words, transaction + TransactionRecord.maxWaitMs) & IS_AWAITED)
      Atomics.notify(this.words, verdictAt);
    return true;
  }

  /** Aborts what a dead thread left undecided at `verdictAt`. Returns whether it had committed. */
  abandon(verdictAt: Address): boolean {
    Atomics.compareExchange(this.words, verdictAt, PREPARING, ABORTED);
    Atomics.compareExchange(this.words, verdictAt, PROPOSED, ABORTED);
    return isCommitted(Atomics.load(this.words, verdictAt));
  }

  private priorityOf(transaction: Address): number {
    return this.floats[(transaction + TransactionRecord.priority) >> 1];
  }

  private settle(verdictAt: Address, validUntilAt: Address): number {
    const verdict = Atomics.load(this.words, verdictAt);
    return verdict === PROPOSED ? this.commitOrAbort(verdictAt, validUntilAt) : verdict;
  }

  /**
   * The stamp and the time are read only once the proposal is in the trie. Had the writer read
   * them before its CAS, a snapshot taken in between would change after the fact, and a record that
   * a reader had already found expired could come back to life.
   */
  private commitOrAbort(verdictAt: Address, validUntilAt: Address): number {
    const stamp = this.snapshots.currentStamp();
    const validUntilMs = this.floats[validUntilAt >> 1];
    const verdict = validUntilMs === Infinity || this.now() < validUntilMs ? stamp : ABORTED;
    const seen = Atomics.compareExchange(this.words, verdictAt, PROPOSED, verdict);
    return seen === PROPOSED ? verdict : seen;
  }
}
