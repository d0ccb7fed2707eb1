import { describe, expect, test } from 'vitest';
import { NONE } from '../../src/memory/arena.js';
import { HeapFull } from '../../src/memory/heap.js';
import { Key, MAX_TRIE_KEY_BYTES } from '../../src/trie/key.js';
import { createLeaf, fixedWordsOf, flagsOf, hasKey, loadKey } from '../../src/trie/leaf.js';
import { FROZEN, Node, slotCount } from '../../src/trie/node.js';
import { blocksOf, positionBefore, walk } from '../../src/trie/walk.js';
import { SETTINGS } from '../support/hashers.js';
import { seeded } from '../support/seeded.js';
import { NAMES, openMaps } from './fixture.js';

/** Writes straight to the trie, and returns the value before. */
function write({ heap, trie, map, key, create, valueOf }, name, value) {
  return heap.pinned(() => {
    const target = key(name);
    const before = trie.find(target);
    if (before === NONE && value === undefined) return undefined;
    expect(trie.replace(target, before, create(target, value))).toBe(true);
    if (before !== NONE) map.account.retire(before);
    return valueOf(before);
  });
}

function writeAtRandom(views, model, random) {
  const name = random.pick(NAMES);
  const value = random.oneIn(2) ? random.below(1000) : undefined;
  expect(write(random.pick(views), name, value)).toBe(model.get(name));
  if (value === undefined) model.delete(name);
  else model.set(name, value);
  return name;
}

describe.each(SETTINGS)('with a $hash hash and a $heap heap', (setting) => {
  test(
    'agrees with a Map, and frees the nodes that it empties',
    seeded((random) => {
      const views = openMaps(setting);
      const model = new Map();
      for (let count = 0; count < 1500; count++) writeAtRandom(views, model, random);
      views[0].expectSound();
      for (const name of NAMES) expect(write(views[0], name, undefined)).toBe(model.get(name));
      expect(blocksOf(views[0].trie)).toEqual({ nodes: [], leaves: [] });
      views[0].expectSound();
    }),
  );

  test(
    'carries on past nodes that a dead thread left partly frozen',
    seeded((random) => {
      const views = openMaps(setting);
      const { trie, heap } = views[0];
      const model = new Map();
      for (let count = 0; count < 600; count++) {
        writeAtRandom(views, model, random);
        const { nodes } = blocksOf(trie);
        if (nodes.length === 0) continue;
        const node = random.pick(nodes);
        for (let slot = random.below(slotCount(heap.words, node)); slot >= 0; slot--) {
          heap.words[node + Node.slots + slot] |= FROZEN;
        }
      }
      views[0].expectSound();
    }),
  );

  test(
    'a walk that is resumed while the trie changes meets each lasting key once',
    seeded((random) => {
      const views = openMaps(setting);
      const { heap, trie, hasher } = views[0];
      const [scratch, loaded] = [new Key(hasher), new Key(hasher)];
      const model = new Map();
      for (let round = 0; round < 12; round++) {
        for (let count = 0; count < 50; count++) writeAtRandom(views, model, random);
        const lasting = new Set(model.keys());
        const visited = [];
        const visit = (leaf) => {
          visited.push(loadKey(heap.words, leaf, loaded).toString());
          expect(model.has(visited.at(-1))).toBe(true);
          return random.oneIn(3);
        };
        const position = positionBefore(0);
        while (!heap.pinned(() => walk(trie, position, 2 ** trie.root.bits, scratch, visit))) {
          for (let left = random.below(10); left > 0; left--) {
            const name = writeAtRandom(views, model, random);
            if (!model.has(name)) lasting.delete(name);
          }
        }
        expect(visited.filter((name) => lasting.has(name)).sort()).toEqual([...lasting].sort());
      }
      views[0].expectSound();
    }),
  );
});

test('a leaf gives its key, hash and shape, also to a reader that is there after it was retired', () => {
  const [{ heap, map, trie, key, hasher }] = openMaps();
  const { words } = heap;
  heap.pinned(() => {
    for (const name of [...NAMES, 'x'.repeat(MAX_TRIE_KEY_BYTES)]) {
      for (const [flags, fixedWords] of [
        [0, 30],
        [0x1ff, 2],
      ]) {
        const leaf = createLeaf(map.account, key(name), flags, fixedWords, 1);
        const { hash } = key(name);
        const read = () => [
          [trie.hashOf(leaf), loadKey(words, leaf, new Key(hasher)).hash],
          [hasKey(words, leaf, key(name)), hasKey(words, leaf, key('key-'))],
          [flagsOf(words, leaf), fixedWordsOf(words, leaf)],
        ];
        const expected = [hash, hash, true, false, flags, fixedWords];
        expect(read().flat()).toEqual(expected);
        map.account.retire(leaf);
        expect(read().flat()).toEqual(expected);
      }
    }
  });
});

describe('while a node is copied for a new key', () => {
  /** Calls `interrupt` in each insert that has frozen a node and is about to copy it. */
  function insertAll(interrupt) {
    const views = openMaps();
    const [{ heap, trie }, other] = views;
    const model = new Map();
    const allocate = trie.account.allocate.bind(trie.account);
    let [isArmed, interruptions] = [false, 0];
    trie.account.allocate = (...request) => {
      const isFrozen = (node) => heap.words[node + Node.slots] & FROZEN;
      if (isArmed && blocksOf(trie).nodes.some(isFrozen)) {
        isArmed = false;
        interruptions++;
        interrupt(other, model);
      }
      return allocate(...request);
    };
    for (const name of NAMES) {
      isArmed = true;
      try {
        views[0].set(name, 0);
        model.set(name, 0);
      } catch (error) {
        if (!(error instanceof HeapFull)) throw error;
      }
    }
    expect(interruptions).toBeGreaterThan(0);
    for (const name of NAMES) expect(other.get(name)).toBe(model.get(name));
    other.expectSound();
    return { other, model };
  }

  const addToAll = (view, model) => {
    for (const [name, value] of model) {
      expect(view.set(name, value + 1)).toBe(value);
      model.set(name, value + 1);
    }
  };

  test('another thread writes the keys in it, and no write is lost', () => {
    expect(insertAll(addToAll).model.size).toBe(NAMES.length);
  });

  test('the heap runs out, and the keys in it can still be written', () => {
    const { other, model } = insertAll(() => {
      throw new HeapFull(0);
    });
    addToAll(other, model);
    for (const [name, value] of model) expect(other.set(name, undefined)).toBe(value);
    expect(blocksOf(other.trie)).toEqual({ nodes: [], leaves: [] });
    other.expectSound();
  });
});

test('refuses to replace a leaf that is no longer there', () => {
  const [view, other] = openMaps();
  write(view, 'a', 1);
  view.heap.pinned(() => {
    const key = view.key('a');
    const stale = view.trie.find(key);
    write(other, 'a', 2);
    for (const [expected, next] of [
      [stale, stale],
      [stale, NONE],
      [NONE, stale],
    ]) {
      expect(view.trie.replace(key, expected, next)).toBe(false);
    }
  });
  expect(view.get('a')).toBe(2);
});

test('a removal does not keep dissolving the nodes that an insert keeps building', () => {
  const [remover, inserter] = openMaps({ hash: 'constant' });
  write(remover, 'a', 1);
  write(remover, 'b', 2);

  // Each time the remover takes a node out, the inserter gets one step: it pushes `a` down again.
  let pushes = 0;
  const { account } = remover.trie;
  const retire = account.retire.bind(account);
  account.retire = (node) => {
    retire(node);
    if (++pushes > 1000) throw new Error('Neither thread is getting anywhere');
    const key = inserter.key('a');
    inserter.trie.split(key, inserter.trie.find(key), NONE);
  };
  expect(write(remover, 'b', undefined)).toBe(2);
  expect(pushes).toBeGreaterThan(0);
  expect(inserter.get('a')).toBe(1);
  remover.expectSound();
});
