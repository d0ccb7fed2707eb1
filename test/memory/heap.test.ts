import { deepStrictEqual } from 'node:assert';
import { describe, expect, test } from 'vitest';
import { Arena } from '../../src/memory/arena.js';
import { auditHeap } from '../../src/memory/audit.js';
import { Block, footprintWords, nextExtent, setTag, tagOf } from '../../src/memory/block.js';
import { readBytes, wordsFor, writeBytes } from '../../src/memory/bytes.js';
import { Heap, HeapFull } from '../../src/memory/heap.js';
import { seeded } from '../support/seeded.js';

/** The views that two threads have of one heap. */
function openHeaps(bytes = 2 ** 16) {
  const buffer = new SharedArrayBuffer(bytes);
  return [0, 1].map((thread) => new Heap(new Arena(buffer, 2, thread)));
}

const retire = (heap, block) =>
  heap.pinned(() => heap.retire(block, footprintWords(heap.words, block)));

function churn(heaps, random, maxBytes) {
  const { words } = heaps[0];
  const live = [];
  const seen = { split: 0, full: 0 };
  const removeOne = (heap) => {
    const [{ block, fixed, bytes }] = live.splice(random.below(live.length), 1);
    deepStrictEqual(readBytes(words, block, fixed, bytes.length), bytes);
    expect(words.subarray(block + Block.body, block + fixed).every((w) => w === block)).toBe(true);
    if (random.oneIn(2)) heap.free(block);
    else retire(heap, block);
  };
  for (let count = 0; count < 6000; count++) {
    const heap = random.pick(heaps);
    const fixed = 3 + random.below(20);
    const bytes = random.bytes(random.below(random.oneIn(4) ? maxBytes : 100));
    try {
      const block = heap.allocate(fixed + wordsFor(bytes.length), fixed);
      words.fill(block, block + Block.body, block + fixed);
      writeBytes(words, block, fixed, bytes);
      live.push({ block, fixed, bytes });
      if (nextExtent(words, block) !== 0) seen.split++;
      if (random.oneIn(3)) removeOne(heap);
    } catch (error) {
      if (!(error instanceof HeapFull)) throw error;
      seen.full++;
      for (let left = Math.min(live.length, 8); left > 0; left--) removeOne(heap);
      heap.reclaim();
    }
    if (count % 500 !== 0) continue;
    const blocks = live.map(({ block }) => block);
    expect(auditHeap(heap, blocks).leakedBytes).toBe(0);
  }
  while (live.length > 0) removeOne(heaps[0]);
  return seen;
}

test.each([2 ** 15, 2 ** 20])('random blocks keep their contents in %i bytes', (bytes) =>
  seeded((random) => {
    const heaps = openHeaps(bytes);
    const { split, full } = churn(heaps, random, 8000);
    expect(split).toBeGreaterThan(0);
    expect(full).toBeGreaterThan(0);
    expect(heaps[0].reclaim()).toBe(true);
    expect(auditHeap(heaps[0], [])).toEqual({ reachableBytes: 0, leakedBytes: 0 });
    // What small blocks gave back serves one large one.
    const large = heaps[0].allocate(Math.floor(heaps[0].freeMap.capacityWords * 0.95), 4);
    expect(auditHeap(heaps[0], [large]).leakedBytes).toBe(0);
  })(),
);

test.each([
  [4, 4],
  [125, 126],
  [126, 126],
  [127, 130],
  [128, 130],
  [320, 322],
  [322, 324],
])('a block of %i words takes %i, whatever its tag', (wordCount, footprint) => {
  for (const isTight of [false, true]) {
    const [heap] = openHeaps();
    heap.isTight = () => isTight;
    const blocks = [0, 2 ** 25 - 1, 1].map((tag) => {
      const block = heap.allocate(wordCount, wordCount);
      heap.words.fill(-1, block + Block.link, block + wordCount);
      setTag(heap.words, block, 2 ** 25 - 1 - tag);
      setTag(heap.words, block, tag);
      return block;
    });
    expect(blocks.map((block) => tagOf(heap.words, block))).toEqual([0, 2 ** 25 - 1, 1]);
    expect(auditHeap(heap, blocks)).toEqual({ reachableBytes: 3 * 4 * footprint, leakedBytes: 0 });
    for (const block of blocks) expect(footprintWords(heap.words, block)).toBe(footprint);
  }
});

describe.each([0, 2 ** 31 - 4, -4])('from epoch %i', (epoch) => {
  function openAtEpoch() {
    const [writer, reader] = openHeaps();
    writer.words[writer.epochs.current] = epoch;
    return { writer, reader, block: writer.allocate(100, 100) };
  }

  test('a block outlives a reader that pinned an epoch after its retirer', () => {
    const { writer, reader, block } = openAtEpoch();
    writer.pin();
    writer.epochs.advance();
    reader.pin();
    writer.retire(block, 100);
    writer.unpin();
    expect(writer.reclaim()).toBe(false);
    expect(writer.freeMap.isTaken(block)).toBe(true);
    reader.unpin();
    expect(reader.reclaim()).toBe(true);
    expect(writer.freeMap.isTaken(block)).toBe(false);
  });

  test('a thread that died pinned holds nothing back once that is known', () => {
    const { writer, reader, block } = openAtEpoch();
    reader.pin();
    reader.retire(block, 100);
    expect(writer.reclaim()).toBe(false);
    expect([0, 1].map((thread) => writer.epochs.isHeldBackBy(thread))).toEqual([false, true]);
    writer.epochs.unpinDead(1);
    expect(writer.reclaim()).toBe(true);
    expect(writer.freeMap.takenWords()).toBe(0);
  });
});

describe('the audit', () => {
  test('counts a lost block', () => {
    const [heap] = openHeaps();
    const kept = heap.allocate(100, 4);
    heap.allocate(20, 4);
    expect(auditHeap(heap, [kept])).toEqual({ reachableBytes: 400, leakedBytes: 80 });
  });

  test.each([
    ['reachable twice', (_, block) => [block, block], /owned twice/],
    ['reachable and retired', (heap, block) => (retire(heap, block), [block]), /owned twice/],
    ['retired twice', (heap, block) => (retire(heap, block), retire(heap, block), []), /twice/],
    ['reachable and free', (heap, block) => (heap.free(block), [block]), /marked free/],
    ['outside the heap', () => [2], /outside the heap/],
  ])('catches a block that is %s', (_, spoil, message) => {
    const [heap] = openHeaps();
    const reachable = spoil(heap, heap.allocate(100, 4));
    expect(() => auditHeap(heap, reachable)).toThrow(message);
  });
});

test('short-lived blocks do not leave the heap in holes too small for a node', () => {
  const [heap] = openHeaps(2 ** 20);
  let keptWords = 0;
  const keep = (wordCount, kind) => {
    heap.allocate(wordCount, wordCount, kind);
    keptWords += wordCount;
  };
  // As the trie does when it grows: a record and a change for each key, and now and then a node.
  for (let count = 0; keptWords < heap.freeMap.capacityWords * 0.75; count++) {
    keep(10, 'lasting');
    retire(heap, heap.allocate(12, 10, 'brief'));
    if (count % 3 === 0) keep(18, 'rigid');
  }
  expect(heap.freeMap.takenWords()).toBeGreaterThanOrEqual(keptWords);
});
