import { expect } from 'vitest';
import { Account } from '../../src/memory/account.js';
import { Arena, NONE } from '../../src/memory/arena.js';
import { auditHeap } from '../../src/memory/audit.js';
import { Heap } from '../../src/memory/heap.js';
import { Key } from '../../src/trie/key.js';
import { createLeaf, Leaf } from '../../src/trie/leaf.js';
import { carveRoot } from '../../src/trie/node.js';
import { CommitResolver } from '../../src/trie/commit-resolver.js';
import { Snapshots } from '../../src/trie/snapshots.js';
import { VersionedMap } from '../../src/trie/versioned-map.js';
import { HASHERS } from '../support/hashers.js';

export const NAMES = [
  ...Array.from({ length: 60 }, (_, index) => `key${index}`),
  ...['', 'a', 'a\0', 'ключ', `${'x'.repeat(20)}1`, `${'x'.repeat(20)}2`],
];

/** Two threads' views of one map of small numbers, so that a test can interleave them by hand. */
export function openMaps({ hash = 'good', memoryBytes = 2 ** 20 } = {}) {
  const buffer = new SharedArrayBuffer(memoryBytes);
  const clock = { nowMs: 0 };
  const now = () => clock.nowMs;
  const hasher = HASHERS[hash];
  return [0, 1].map((thread) => {
    const arena = new Arena(buffer, 2, thread);
    const snapshots = new Snapshots(arena, now);
    const root = carveRoot(arena, 2);
    const heap = new Heap(arena);
    const resolver = new CommitResolver(arena, snapshots, now);
    const account = new Account(heap);
    const context = { heap, snapshots, resolver, now, hasher, account, retries: arena.tally() };
    const map = new VersionedMap(root, context, {
      saw() {},
      preparing() {},
      decided() {},
      committed() {},
      superseding() {},
      leftChange() {},
    });
    const scratch = new Key(hasher);
    const key = (name) => scratch.set(name);
    const valueOf = (record) => (record === NONE ? undefined : heap.words[record + Leaf.fields]);
    const create = (forKey, value) => {
      if (value === undefined) return NONE;
      const record = createLeaf(map.account, forKey, 0, Leaf.fields + 2, 0);
      heap.words[record + Leaf.fields] = value;
      return record;
    };
    /** A decision that writes `value`, or removes the key, and gives the value before. */
    const swapIn = (value) => (edit) => {
      edit.next = create(edit.key, value);
      return valueOf(edit.current);
    };
    const read = (edit) => valueOf(edit.current);
    return {
      ...{ ...context, context, clock, map, trie: map.trie, key, valueOf, create, swapIn, read },
      get: (name) => heap.pinned(() => map.update(key(name), read)),
      set: (name, value) => heap.pinned(() => map.update(key(name), swapIn(value))),
      getAt: (name, { stamp }) =>
        heap.pinned(() => valueOf(map.recordAt(map.trie.find(key(name)), stamp))),
      expectSound() {
        const reachableBytes = map.account.liveBytes() + map.trie.account.liveBytes();
        expect(auditHeap(heap, map.blocks())).toEqual({ reachableBytes, leakedBytes: 0 });
      },
    };
  });
}
