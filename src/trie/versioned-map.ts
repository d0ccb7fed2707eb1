/**
 * The map that all threads share: a lock-free hash trie from keys to immutable records, with
 * snapshots and transactions on top. It knows nothing of what a record means.
 */
import { Account } from '../memory/account.js';
import { type Address, NONE } from '../memory/arena.js';
import { type Heap, HeapFull } from '../memory/heap.js';
import type { Tally } from '../memory/tally.js';
import { ABORTED, ASK_TRANSACTION, Change, isChange, isCommitted, olderCount } from './change.js';
import { createChange, PREPARING, PROPOSED, recordOf } from './change.js';
import type { Clock } from './clock.js';
import { type Decide, Edit } from './edit.js';
import type { Hasher } from './hash.js';
import { History } from './history.js';
import { Key } from './key.js';
import { loadKey } from './leaf.js';
import type { Root } from './node.js';
import type { CommitResolver } from './commit-resolver.js';
import type { Snapshots } from './snapshots.js';
import { Trie } from './trie.js';
import { blocksOf } from './walk.js';

/** What one thread's maps and transactions have in common. */
export interface MapContext {
  readonly heap: Heap;
  readonly snapshots: Snapshots;
  readonly resolver: CommitResolver;
  readonly now: Clock;
  readonly hasher: Hasher;
  /** For transaction records. */
  readonly account: Account;
  readonly retries: Tally;
}

/**
 * Where another thread can learn whether a write took effect, should its writer die: the address of
 * its verdict, or for a `purge`, which has none, the negated address of the leaf.
 */
export type Witness = number;

export interface MapObserver {
  /** A decision has been made from the key's record. A logged write may leave this out. */
  saw(key: Key): void;
  /** Called before a write can take effect. Throwing a `HeapFull` calls the write off. */
  preparing(key: Key, before: Address, after: Address, witness: Witness, isLogged: boolean): void;
  /** All that was prepared is decided. It may be called with nothing prepared. */
  decided(tookEffect: boolean): void;
  /** Called by the writer after its commit, so a thread that dies in between calls nothing. */
  committed(key: Key, before: Address, after: Address): void;
  /** Called before replacing another thread's committed change, which it may not have reported. */
  superseding(key: Key): void;
  /**
   * The key's slot is left holding a change: `compact` it some time later. `isForCut` says that
   * only the write log's snapshot needs it, and that the log will come by this key again.
   */
  leftChange(key: Key, isForCut: boolean): void;
}

/**
 * A linearizable map from keys to immutable records, with snapshots. A write is three steps: put a
 * change in the key's slot, have it stamped, and, if no snapshot needs the past, put the bare record
 * there instead. Anyone can do the last two. All methods need the caller pinned.
 */
export class VersionedMap {
  readonly trie: Trie;
  /** Records and changes; the trie's nodes have an account of their own. */
  readonly account: Account;
  readonly edit: Edit;
  private readonly history: History;
  private readonly context: MapContext;
  readonly observer: MapObserver;
  private readonly words: Int32Array;
  private readonly floats: Float64Array;

  constructor(root: Root, context: MapContext, observer: MapObserver) {
    const { heap, hasher, now } = context;
    this.trie = new Trie(new Account(heap), root, hasher);
    this.account = new Account(heap);
    this.edit = new Edit(this.account, now, new Key(hasher));
    this.history = new History(this.account);
    this.context = context;
    this.observer = observer;
    this.words = heap.words;
    this.floats = heap.arena.floats;
  }

  /** The record that a leaf of the trie stands for now, or NONE. */
  currentOf(leaf: Address): Address {
    return recordOf(this.words, leaf, this.context.resolver.verdictOf(leaf));
  }

  /** The record that a leaf of the trie stands for in the snapshot with `stamp`, or NONE. */
  recordAt(leaf: Address, stamp: number): Address {
    return this.history.load(leaf, this.context.resolver.verdictOf(leaf)).recordAt(stamp);
  }

  /** Runs `decide` until its decision takes effect on the record it was made from. */
  update<T>(key: Key, decide: Decide<T>): T {
    const { resolver, retries } = this.context;
    const { edit } = this;
    try {
      // Unbounded, but lock-free: an attempt fails only because another write went through.
      for (; ; retries.add(1)) {
        const leaf = this.trie.find(key);
        const verdict = resolver.verdictOf(leaf);
        const result = decide(edit.begin(key, recordOf(this.words, leaf, verdict)));
        edit.holdNext();
        if (!edit.isWrite || !edit.isLogged) this.observer.saw(key);

        if (!edit.isWrite) {
          // The time was read after the record, whose expiry may have been put off in between.
          if (!edit.sawExpiry || this.currentOf(this.trie.find(key)) === edit.current)
            return result;
        } else if (verdict === PREPARING) {
          resolver.displace(leaf);
        } else {
          const change = this.propose(leaf, verdict, NONE);
          if (change === NONE) continue;
          if (this.conclude(key, change, resolver.decide(change), edit.isLogged)) return result;
        }
      }
    } finally {
      edit.discardDraft();
    }
  }

  /** A faster `update` for a thread that has the map to itself, with no snapshot open. */
  updateAlone(key: Key, decide: Decide<void>): void {
    const { edit, observer } = this;
    const before = this.trie.find(key);
    if (isChange(this.words, before)) return this.update(key, decide);
    try {
      decide(edit.begin(key, before));
      edit.holdNext();
      if (!edit.isWrite) return;
      this.trie.replace(key, before, edit.next);
      edit.published();
    } finally {
      edit.discardDraft();
    }
    observer.preparing(key, before, edit.next, NONE, false);
    observer.decided(true);
    observer.committed(key, before, edit.next);
    if (before !== NONE) this.account.retire(before);
  }

  /** Puts `edit` in place of `leaf`. Returns the change, or NONE if the slot moved on. */
  propose(leaf: Address, verdict: number, transaction: Address): Address {
    const { edit } = this;
    if (isCommitted(verdict)) this.observer.superseding(edit.key);
    const history = isChange(this.words, leaf) ? this.neededHistory(leaf, verdict) : undefined;
    const undecided = transaction === NONE ? PROPOSED : ASK_TRANSACTION;
    const change = history
      ? history.createChange(edit.key, edit.next, undecided, transaction)
      : createChange(this.account, edit.key, leaf, edit.next, undecided, transaction, 0);
    this.floats[(change + Change.validUntilMs) >> 1] = edit.validUntilMs;
    // A transaction prepares all its writes when it commits.
    if (!this.install(edit.key, leaf, change, transaction === NONE)) return NONE;
    edit.published();
    history?.retireLeftOut();
    return change;
  }

  /** The writer's last step, once its change is decided. Returns whether it committed. */
  conclude(key: Key, change: Address, verdict: number, isLogged: boolean): boolean {
    const before = this.words[change + Change.previous];
    const after = this.words[change + Change.next];
    const isWrite = isCommitted(verdict) && before !== after;
    this.observer.decided(isCommitted(verdict));
    if (isWrite) this.observer.committed(key, before, after);
    if (this.foldPlainSwap(key, change, verdict)) return true;
    const history = this.neededHistory(change, verdict);
    if (history.count > 0) {
      this.observer.leftChange(key, isWrite && isLogged && this.context.snapshots.isOnlyCutOpen);
    } else if (!this.rewrite(key, change)) {
      this.observer.leftChange(key, false);
    }
    return isCommitted(verdict);
  }

  /** Drops the versions of `key` that no snapshot needs. Returns whether its slot is bare now. */
  compact(key: Key): boolean {
    const { resolver } = this.context;
    const leaf = this.trie.find(key);
    if (!isChange(this.words, leaf)) return true;
    if (resolver.verdictOf(leaf) === PREPARING) resolver.displace(leaf);
    const verdict = resolver.verdictOf(leaf);
    const history = this.neededHistory(leaf, verdict);
    if (history.count > 0 && !history.isShorter) return false;
    if (isCommitted(verdict)) this.observer.superseding(key);
    return this.rewrite(key, leaf) && history.count === 0;
  }

  /** Like `compact`, but it neither waits for a transaction nor trusts the winner of a race. */
  compactIfDecided(key: Key): boolean {
    const leaf = this.trie.find(key);
    if (!isChange(this.words, leaf)) return true;
    const verdict = this.context.resolver.verdictOf(leaf);
    if (verdict === PREPARING || this.neededHistory(leaf, verdict).count > 0) return false;
    if (isCommitted(verdict)) this.observer.superseding(key);
    return this.rewrite(key, leaf) && !isChange(this.words, this.trie.find(key));
  }

  /** Takes `leaf` out with all its versions, so snapshots lose the key too. It needs no memory. */
  purge(key: Key, leaf: Address, mayPurge: (current: Address) => boolean): boolean {
    const verdict = this.context.resolver.verdictOf(leaf);
    const current = recordOf(this.words, leaf, verdict);
    if (!mayPurge(current)) return false;
    if (verdict === PREPARING) {
      // The holder may be dead, and the caller would choose this leaf again and again.
      this.context.resolver.displace(leaf);
      return false;
    }
    let isOut = false;
    try {
      if (current !== NONE) this.observer.preparing(key, current, NONE, -leaf, true);
      isOut = this.trie.replace(key, leaf, NONE);
    } finally {
      this.observer.decided(isOut);
    }
    if (!isOut) return false;
    this.history.load(leaf, verdict).leaveOutAll().retireLeftOut();
    if (current !== NONE) this.observer.committed(key, current, NONE);
    return true;
  }

  /** For the write of a thread that has died, and is still pinned. `scratch` is overwritten. */
  tookEffect(witness: Witness, scratch: Key): boolean {
    if (witness > 0) return this.context.resolver.abandon(witness);
    // Wrong only if the thread died just before its CAS, and the key has been written since.
    return this.trie.find(loadKey(this.words, -witness, scratch)) !== -witness;
  }

  /** Every block of a map at rest, for the audit. */
  blocks(): Address[] {
    const { nodes, leaves } = blocksOf(this.trie);
    const { resolver } = this.context;
    return nodes.concat(
      leaves.flatMap((leaf) => {
        return this.history.load(leaf, resolver.verdictOf(leaf)).leaveOutAll().blocksLeftOut();
      }),
    );
  }

  /** A short cut for nearly every write: one record for another, with no snapshot open. */
  private foldPlainSwap(key: Key, change: Address, verdict: number): boolean {
    const { words, account } = this;
    const before = words[change + Change.previous];
    const after = words[change + Change.next];
    if (!isCommitted(verdict) || after === NONE || olderCount(words, change) > 0) return false;
    if (this.context.snapshots.openStamps().length > 0) return false;
    if (!this.trie.replaceInPlace(key, change, after)) return false;
    account.retire(change);
    if (before !== NONE && before !== after) account.retire(before);
    return true;
  }

  /** The verdict is known before the open stamps are read, so none that it must serve is missed. */
  private neededHistory(leaf: Address, verdict: number): History {
    const history = this.history.load(leaf, verdict);
    return history.count === 0 ? history : history.trim(this.context.snapshots.openStamps());
  }

  /**
   * Swaps a decided change for the history just worked out from it. False if there was no room.
   * Losing the race is as good as winning: the winner has taken the history over.
   */
  private rewrite(key: Key, change: Address): boolean {
    const { history } = this;
    // A transaction holds even an absent key. No budget was asked for its slot, so that must not stay.
    const wasAbsent = this.words[change + Change.previous] === NONE;
    try {
      const swapped =
        history.count === 0
          ? this.trie.replace(key, change, history.current, wasAbsent)
          : this.install(key, change, history.createChange(key, history.current, ABORTED, NONE));
      if (swapped) history.retireLeftOut();
      return true;
    } catch (error) {
      if (error instanceof HeapFull) return false;
      throw error;
    }
  }

  private install(key: Key, expected: Address, change: Address, isWrite = false): boolean {
    const { edit, observer } = this;
    let installed = false;
    try {
      if (isWrite) {
        observer.preparing(key, edit.current, edit.next, change + Change.verdict, edit.isLogged);
      }
      return (installed = this.trie.replace(key, expected, change));
    } finally {
      if (!installed && isWrite) observer.decided(false);
      if (!installed) this.account.discard(change);
    }
  }
}
