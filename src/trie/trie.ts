import type { Account } from '../memory/account.js';
import { type Address, NONE } from '../memory/arena.js';
import { HeapFull } from '../memory/heap.js';
import type { Hasher } from './hash.js';
import { Key } from './key.js';
import { hashOf, hasKey, loadKey } from './leaf.js';
import { addressIn, createNode, digitOf, FANOUT, FROZEN, IS_NODE, Node } from './node.js';
import type { Root } from './node.js';

/** What `soleChild` says of a node that has to stay. */
const MANY = -1;

/**
 * A lock-free hash trie from keys to leaves. Every change is one CAS on one slot. The trie owns its
 * nodes; leaves are the caller's to allocate and retire. All methods need the caller pinned.
 */
export class Trie {
  readonly account: Account;
  readonly root: Root;
  private readonly words: Int32Array;
  private readonly otherKey: Key;
  /** The slots that the last descent went through, by depth. */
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
   * loaded the key since it last pinned.
   */
  replace(key: Key, expected: Address, next: Address): boolean {
    if (expected !== NONE && next !== NONE && this.replaceInPlace(key, expected, next)) return true;
    for (;;) {
      const seen = this.descend(key);
      const slot = this.path[this.depth];
      const leaf = addressIn(seen);
      const found = leaf !== NONE && hasKey(this.words, leaf, key) ? leaf : NONE;
      if (found !== expected) return false;

      if (seen & FROZEN) this.dissolve(this.depth);
      else if (leaf !== found) this.pushDown(slot, leaf);
      else if (this.swap(slot, expected, next)) {
        key.slot = slot;
        if (next === NONE) this.contract(key);
        return true;
      }
    }
  }

  /** Swaps one leaf for another where `key` was last found. It fails if the leaf has moved. */
  replaceInPlace(key: Key, expected: Address, next: Address): boolean {
    // Nodes leave the trie only when frozen, so an unfrozen slot that holds `expected` is the one.
    return key.slot !== NONE && this.swap(key.slot, expected, next);
  }

  /** Follows `key` to the first slot that holds no node, and returns what that slot holds. */
  private descend(key: Key): number {
    const { words, path } = this;
    const { bits } = this.root;
    let slots = this.root.slots;
    for (let depth = 0; ; depth++) {
      const slot = slots + digitOf(key, bits, depth);
      const seen = Atomics.load(words, slot);
      path[depth] = slot;
      if ((seen & IS_NODE) === 0) {
        this.depth = depth;
        return seen;
      }
      slots = addressIn(seen) + Node.slots;
    }
  }

  private swap(slot: Address, expected: number, next: number): boolean {
    return Atomics.compareExchange(this.words, slot, expected, next) === expected;
  }

  /** Moves another key's leaf one level down, to make room beside it. */
  private pushDown(slot: Address, leaf: Address): void {
    const digit = digitOf(loadKey(this.words, leaf, this.otherKey), this.root.bits, this.depth + 1);
    const node = createNode(this.account);
    this.words[node + Node.slots + digit] = leaf;
    if (!this.swap(slot, leaf, node | IS_NODE)) this.account.discard(node);
  }

  /**
   * After a removal, dissolves the nodes above `key` that are down to one leaf or none. It never
   * returns to a level that it has cleared: a new node there is an insert's `pushDown`, and the two
   * could undo each other's work for ever.
   */
  private contract(key: Key): void {
    try {
      for (let cleared = Infinity; this.depth > 0 && this.depth < cleared;) {
        const slots = this.path[this.depth] - digitOf(key, this.root.bits, this.depth);
        if (this.soleChild(slots) === MANY) return;
        if (this.dissolve(this.depth)) cleared = this.depth;
        this.descend(key);
      }
    } catch (error) {
      // The removal stands. The next writer to meet the frozen node finishes the job.
      if (!(error instanceof HeapFull)) throw error;
    }
  }

  /**
   * Takes the node at `depth` of the last descent out of the trie. Freezing comes first, or a leaf
   * added between our look at the node and our CAS on its parent would vanish with it. Whoever
   * meets a frozen slot runs this too, so a thread that dies half-way blocks nobody. Returns
   * whether this call took that node out.
   */
  private dissolve(depth: number): boolean {
    const { words, account } = this;
    const parentSlot = this.path[depth - 1];
    const link = Atomics.load(words, parentSlot);
    const node = addressIn(link);
    const slots = node + Node.slots;
    const childSlot = this.path[depth];
    if ((link & IS_NODE) === 0 || childSlot < slots || childSlot >= slots + FANOUT) return false;
    if (link & FROZEN) {
      this.dissolve(depth - 1);
      return false;
    }

    for (let i = 0; i < FANOUT; i++) Atomics.or(words, slots + i, FROZEN);
    const sole = this.soleChild(slots);
    const copy = sole === MANY ? this.unfrozenCopy(slots) : NONE;
    const isOut = this.swap(parentSlot, link, copy === NONE ? sole : copy | IS_NODE);
    if (isOut) account.retire(node);
    else if (copy !== NONE) account.discard(copy);
    return isOut;
  }

  /** The one leaf of a node, NONE if it is empty, or MANY. */
  private soleChild(slots: Address): Address {
    let sole = NONE;
    for (let i = 0; i < FANOUT; i++) {
      const child = Atomics.load(this.words, slots + i) & ~FROZEN;
      if (child === NONE) continue;
      if (sole !== NONE || child & IS_NODE) return MANY;
      sole = child;
    }
    return sole;
  }

  private unfrozenCopy(slots: Address): Address {
    const copy = createNode(this.account);
    for (let i = 0; i < FANOUT; i++) {
      this.words[copy + Node.slots + i] = this.words[slots + i] & ~FROZEN;
    }
    return copy;
  }
}
