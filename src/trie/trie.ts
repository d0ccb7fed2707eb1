import type { Account } from '../memory/account.js';
import { type Address, NONE } from '../memory/arena.js';
import { HeapFull } from '../memory/heap.js';
import type { Hasher } from './hash.js';
import { Key } from './key.js';
import { hashOf, hasKey, loadKey } from './leaf.js';
import { addressIn, copyNode, createNode, digitOf, freeze, FROZEN, IS_NODE } from './node.js';
import { isOversized, MANY, type Root, slotFor, soleLeaf } from './node.js';

/**
 * A lock-free hash trie from keys to leaves. Every change is one CAS on one slot. The trie owns its
 * nodes; leaves are the caller's to allocate and retire. All methods need the caller pinned.
 */
export class Trie {
  readonly account: Account;
  readonly root: Root;
  private readonly words: Int32Array;
  private readonly otherKey: Key;
  /** The nodes that the last descent went through, by depth, and the slot it took in each. */
  private readonly nodes: Address[] = [NONE];
  /** The last is NONE if its node has no slot for the key. */
  private readonly path: Address[] = [];
  private depth = 0;

  constructor(account: Account, root: Root, hasher: Hasher) {
    this.account = account;
    this.root = root;
    this.words = account.words;
    this.otherKey = new Key(hasher);
  }

  /** A frozen slot is read like any other: what it holds was current at some time in this call. */
  find(key: Key): Address {
    const leaf = addressIn(this.descend(key));
    key.slot = this.path[this.depth];
    return leaf !== NONE && hasKey(this.words, leaf, key) ? leaf : NONE;
  }

  /** A leaf whose key has the hash of `key`, or NONE. Among keys that collide it may find none. */
  findByHash(key: Key): Address {
    const leaf = addressIn(this.descend(key));
    return leaf !== NONE && this.hashOf(leaf) === key.hash ? leaf : NONE;
  }

  hashOf(leaf: Address): number {
    return hashOf(this.words, leaf, this.otherKey);
  }

  /**
   * Compare-and-swap on the leaf of `key`, where NONE is "absent". The caller has called `find` or
   * loaded the key since it last pinned. A removal leaves its slot for the next key, unless it `shrinks`.
   */
  replace(key: Key, expected: Address, next: Address, shrinks = false): boolean {
    if (expected !== NONE && next !== NONE && this.replaceInPlace(key, expected, next)) return true;
    for (;;) {
      const leaf = addressIn(this.descend(key));
      const found = leaf !== NONE && hasKey(this.words, leaf, key) ? leaf : NONE;
      if (found !== expected) return false;

      const isPut =
        leaf === found ? this.put(key, this.depth, leaf, next) : this.split(key, leaf, next);
      if (!isPut) continue;
      key.slot = this.path[this.depth];
      if (next === NONE) this.contract(key, shrinks);
      return true;
    }
  }

  /** Swaps one leaf for another where `key` was last found. It fails if the leaf has moved. */
  replaceInPlace(key: Key, expected: Address, next: Address): boolean {
    // Nodes leave the trie only when frozen, so an unfrozen slot that holds `expected` is the one.
    return key.slot !== NONE && this.swap(key.slot, expected, next);
  }

  /** Follows `key` to the first slot that holds no node, and returns what that slot holds. */
  private descend(key: Key): number {
    const { words, nodes, path } = this;
    const { bits } = this.root;
    let slot = this.root.slots + digitOf(key, bits, 0);
    for (let depth = 0; ;) {
      const seen = slot === NONE ? NONE : Atomics.load(words, slot);
      path[depth] = slot;
      if ((seen & IS_NODE) === 0) {
        this.depth = depth;
        return seen;
      }
      const node = (nodes[++depth] = addressIn(seen));
      slot = slotFor(words, node, digitOf(key, bits, depth));
    }
  }

  private swap(slot: Address, expected: number, next: number): boolean {
    return Atomics.compareExchange(this.words, slot, expected, next) === expected;
  }

  /**
   * Compare-and-swap at `depth` of the last descent. If the node there is frozen or lacks the slot,
   * it is replaced, and the swap is part of that. So a thread that dies after freezing blocks nobody,
   * and whoever wins the race to replace a node has also done what it came for.
   */
  private put(key: Key, depth: number, expected: number, next: number): boolean {
    const { words } = this;
    const slot = this.path[depth];
    if (slot !== NONE && this.swap(slot, expected, next)) return true;
    if (slot !== NONE && Atomics.load(words, slot) !== (expected | FROZEN)) return false;
    freeze(words, this.nodes[depth]);
    return this.replaceFrozen(key, depth, next);
  }

  /**
   * Replaces the node at `depth` of the last descent by a copy with `child` at the key's digit, or by
   * its only leaf. It was frozen first, or a leaf written between our look at it and our CAS on its
   * parent would vanish with it. The descent then names the copy and its slot, or NONE.
   */
  private replaceFrozen(key: Key, depth: number, child: number): boolean {
    const { words, account, path } = this;
    const node = this.nodes[depth];
    const digit = digitOf(key, this.root.bits, depth);
    const sole = soleLeaf(words, node, path[depth], child);
    const copy = sole === MANY ? copyNode(account, node, digit, child) : NONE;
    let isOut = false;
    try {
      isOut = this.put(key, depth - 1, node | IS_NODE, copy === NONE ? sole : copy | IS_NODE);
    } finally {
      if (!isOut && copy !== NONE) account.discard(copy);
    }
    if (!isOut) return false;
    account.retire(node);
    this.nodes[depth] = copy;
    path[depth] = copy === NONE ? NONE : slotFor(words, copy, digit);
    return true;
  }

  /**
   * Moves `other`, another key's leaf, one level down from where the last descent ended. Returns
   * whether `leaf` went in beside it, which it does unless their digits are the same there too.
   */
  private split(key: Key, other: Address, leaf: Address): boolean {
    const { words, account, depth } = this;
    const digit = digitOf(key, this.root.bits, depth + 1);
    const otherDigit = digitOf(loadKey(words, other, this.otherKey), this.root.bits, depth + 1);
    const node = createNode(account, (1 << digit) | (1 << otherDigit));
    const slot = slotFor(words, node, digit);
    words[slot] = leaf;
    words[slotFor(words, node, otherDigit)] = other;
    let isIn = false;
    try {
      isIn = this.put(key, depth, other, node | IS_NODE);
    } finally {
      if (!isIn) account.discard(node);
    }
    this.nodes[++this.depth] = node;
    this.path[this.depth] = slot;
    return isIn && digit !== otherDigit;
  }

  /**
   * After a removal, takes out the nodes above `key` that are down to one leaf or none. If it
   * `shrinks`, the node that stays loses its spare slots. It never returns to a level that it has
   * cleared: a new node there is an insert's `split`, and the two could undo each other's work for ever.
   */
  private contract(key: Key, shrinks: boolean): void {
    const { words, nodes, path } = this;
    if (key.slot === NONE) this.descend(key);
    try {
      for (let cleared = Infinity; ; this.descend(key)) {
        const { depth } = this;
        if (depth === 0 || depth >= cleared) return;
        const node = nodes[depth];
        if (soleLeaf(words, node) === MANY && !(shrinks && isOversized(words, node))) return;
        freeze(words, node);
        const child = path[depth] === NONE ? NONE : words[path[depth]] & ~FROZEN;
        if (this.replaceFrozen(key, depth, child)) cleared = depth;
      }
    } catch (error) {
      // The removal stands. The next writer to meet the frozen node finishes the job.
      if (!(error instanceof HeapFull)) throw error;
    }
  }
}
